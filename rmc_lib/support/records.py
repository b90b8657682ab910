"""Frozen dataclasses: setting their checked fields, caching on them, and marking them as stored."""

from collections.abc import Callable, Collection
from dataclasses import field, is_dataclass
from functools import wraps
from typing import Any, TypeVar, cast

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


def stored(kind: Kind) -> Kind:
    """Let a policy file hold a dataclass of yours, by its fields. Use it as a decorator.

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
