"""What a model, a payoff or any other part declares about itself.

An optional ability is a protocol, and a part has it if its methods can be called as the protocol's
are. A flag is declared by the value True. An attribute that merely shares a name declares nothing.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import TypeVar, cast

import numpy as np

from rmc_lib.support.curves import Curve

Ability = TypeVar("Ability")

# A subclass that overrides one of these moves or pays in a new way.
_BEHAVIOUR = {"advance", "advance_with_shocks", "growth", "__call__", "pay", "remember", "bind"}

DATE_NAMES = ("t", "time", "date", "now", "when", "t0")
"""Parameters with these names look as if they were meant to receive the time."""


def _still_holds(part: object, name: str) -> bool:
    """False for what a base class said of behaviour that a subclass has replaced."""
    if name in getattr(part, "__dict__", ()):
        return True
    for kind in type(part).__mro__:
        if name in vars(kind):
            return True
        if _BEHAVIOUR & vars(kind).keys():
            break
    return False


def parameters(function: Callable[..., object]) -> list[inspect.Parameter]:
    """A function's named parameters; none if it does not tell."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p for p in listed if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def _argument_counts(function: Callable[..., object]) -> tuple[int, float]:
    """The fewest and the most arguments that a function takes."""
    try:
        kinds = [p.kind for p in inspect.signature(function).parameters.values()]
    except (TypeError, ValueError):
        return 0, float("inf")
    fewest = sum(p.default is p.empty for p in parameters(function))
    return fewest, float("inf") if inspect.Parameter.VAR_POSITIONAL in kinds else len(kinds)


@cache
def _methods(protocol: type) -> dict[str, tuple[int, float]]:
    members = inspect.getmembers(protocol, inspect.isfunction)
    return {name: _argument_counts(method) for name, method in members if name[0] != "_"}


def offered(part: object, protocol: type[Ability], inherited: bool = False) -> Ability | None:
    """The part, if it has the protocol's methods.

    A subclass that changes how the part moves or pays keeps only the abilities that it states
    again, unless they are safe to be `inherited`.
    """
    for name, (fewest, most) in _methods(cast(type, protocol)).items():
        method = getattr(part, name, None) if inherited or _still_holds(part, name) else None
        if not callable(method) or isinstance(method, Curve):
            return None
        own_fewest, own_most = _argument_counts(method)
        # The protocol's counts include `self`.
        if own_fewest > most - 1 or own_most < fewest - 1:
            return None
    return cast(Ability, part)


def declares(part: object, flag: str) -> bool:
    """Whether the part sets this attribute to True."""
    value = getattr(part, flag) if _still_holds(part, flag) else None
    return value is True or value is np.True_
