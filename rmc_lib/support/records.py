"""Frozen dataclasses: setting their checked fields, caching on them, and marking them as stored."""

import copy
from collections.abc import Callable, Collection
from dataclasses import field, is_dataclass
from functools import wraps
from typing import Any, TypeVar, cast

Owner = TypeVar("Owner")
Function = TypeVar("Function", bound=Callable[..., object])


def assign(instance: object, **values: object) -> None:
    """Set a frozen dataclass's fields."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


Meant = str | Collection[str]
"""The names of parameters whose unusual values are no mistake."""


def unlisted(default: Any) -> Any:
    """A dataclass field that is given by keyword, and is neither shown nor compared."""
    return field(default=default, kw_only=True, repr=False, compare=False)


def once_each(function: Function) -> Function:
    """Keep a function's results on its first argument, as `cached_property` does for a method."""

    @wraps(function)
    def remembered(owner: object, *arguments: object) -> object:
        known = vars(owner).setdefault("_known", {})
        key = (function.__name__, *arguments)
        if key not in known:
            known[key] = function(owner, *arguments)
        return known[key]

    return cast(Function, remembered)


def forgetful_copy(owner: Owner) -> Owner:
    """A shallow copy, without the results that `once_each` has kept on the original."""
    twin = copy.copy(owner)
    vars(twin).pop("_known", None)
    return twin


def hand_over(source: object, target: object) -> None:
    """Let `target` use the results that `once_each` has kept on its copy, the `source`."""
    known = vars(target).setdefault("_known", {})
    for key, result in list(vars(source).get("_known", {}).items()):
        known.setdefault(key, result)


Kind = TypeVar("Kind", bound=type)

STORED: dict[str, type] = {}
"""Each class that is marked `stored`, by its name in files."""
_NAMES: dict[type, str] = {}


def stored_as(name: str) -> Callable[[Kind], Kind]:
    """Let a policy file hold a dataclass of the library, under a `name` that never changes."""

    def mark(kind: Kind) -> Kind:
        STORED[name] = kind
        _NAMES[kind] = name
        return kind

    return mark


def stored_name(kind: type) -> str | None:
    """A class's name in files, if it has one. A subclass does not inherit it."""
    return _NAMES.get(kind)


def stored_class(name: str) -> type | None:
    """The class that has this name in files, if it is defined.

    A class of a script or a notebook is in the module `__main__`, and has another module once it is
    imported. So either serves for the other, unless that is ambiguous.
    """
    if name in STORED:
        return STORED[name]
    module, _, own_name = name.rpartition(".")
    matches = [
        kind
        for other, kind in STORED.items()
        if module and other.endswith(f".{own_name}") and "__main__" in (module, kind.__module__)
    ]
    if len(matches) == 1:
        return matches[0]
    return None


def stored(kind: Kind) -> Kind:
    """Mark a dataclass of your own as one that a policy file may hold.

    Use it as a decorator. The file stores the values of the class's fields, and never its code.

    Parameters
    ----------
    kind : type
        A dataclass whose fields are numbers, text, arrays or other stored classes. It must be
        defined, under the same name, wherever the file is loaded.

    Returns
    -------
    type
        The same class.
    """
    if not is_dataclass(kind):
        raise TypeError(f"only a dataclass can be stored, got {kind!r}")
    return stored_as(f"{kind.__module__}.{kind.__qualname__}")(kind)
