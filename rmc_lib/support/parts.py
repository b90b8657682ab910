"""What a model, a payoff or any other part says about itself."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from types import MappingProxyType
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)

_BEHAVIOUR = {"advance", "advance_with_shocks", "growth", "__call__", "pay", "remember", "bind"}
_stored: dict[str, Any] = {}
STORED: Mapping[str, Any] = MappingProxyType(_stored)
"""The classes that a file may name."""


def claim(part: object, name: str, default: Any = None) -> Any:
    """An optional attribute of a part, unless it was said of behaviour that a subclass replaced.

    So a subclass that only adds keeps every claim, and one that changes how the part moves or pays
    keeps those that it states again.
    """
    if name in getattr(part, "__dict__", ()):
        return getattr(part, name)
    for kind in type(part).__mro__:
        if name in vars(kind):
            return getattr(part, name)
        if _BEHAVIOUR & vars(kind).keys():
            break
    return default


def parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """A function's named parameters; none if it does not tell."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p for p in listed if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def stored_name(kind: type) -> str:
    """A class's name in files. One from outside the library carries its module's."""
    inside = kind.__module__.startswith("rmc_lib.")
    return kind.__name__ if inside else f"{kind.__module__}.{kind.__qualname__}"


def stored(kind: Kind) -> Kind:
    """Lets a policy file hold this dataclass, by its fields. Loading needs it to be defined."""
    if not is_dataclass(kind):
        raise TypeError(f"only a dataclass can be stored, got {kind!r}")
    _stored[stored_name(kind)] = kind
    return kind


def is_stored(value: object) -> bool:
    """Whether a file can hold the value. A subclass is code, until it too is marked."""
    return STORED.get(stored_name(type(value))) is type(value)
