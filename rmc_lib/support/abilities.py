"""What a model, a payoff or any other part claims about itself.

A part can claim two kinds of thing:

- An ability, by having every method of its protocol. `offered(model, HasForward)` is the model if
  `model.forward(t, dt)` can be called, and otherwise None.
- A flag, by setting it to True. `declares(model, "exact_steps")` asks for that.

These claim nothing, though they have the right name:

- A number or a `Curve` in place of a method, such as a field `forward` that holds a price.
- A method that takes another number of arguments than the protocol's.
- A flag with any value but True, such as 1 or "yes".
- What a class inherits, if it overrides how its base class moves or pays. A subclass of `GBM` with
  its own `advance` must say again that its steps are exact.
"""

import inspect
import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import TypeVar, cast

import numpy as np

from rmc_lib.support.curves import Curve

Ability = TypeVar("Ability")

# The methods by which a part moves, pays, fits or predicts.
_BEHAVIOUR = {"advance", "advance_with_shocks", "__call__", "pay", "remember", "bind"}
_BEHAVIOUR |= {"fit", "predict"}

# An optional parameter with one of these names was probably meant to receive the time.
_TIME_NAMES = {"t", "time", "date", "now", "when", "t0", "today", "t_now", "current_time"}
# A required one that receives it may be named with these words, and with none of the others.
_TIME_WORDS = {"t", "tt", "ti", "tk", "time", "date", "now", "when", "today", "moment", "at", "on"}
_TIME_WORDS |= {"year", "years", "elapsed", "age", "clock", "begin", "start", "u", "d", "s", "y"}
_OTHER_WORDS = {"to", "until", "left", "remaining", "maturity", "expiry", "step", "strike", "index"}


def _claimed(part: object, name: str) -> bool:
    """Whether `name` is set on the part, or by a class at or below the one that moves or pays."""
    if name in getattr(part, "__dict__", ()):
        return True
    for kind in type(part).__mro__:  # From the part's own class up to its bases.
        if name in vars(kind):
            return True
        if _BEHAVIOUR & vars(kind).keys():
            return False
    return False


def parameters(function: Callable[..., object]) -> list[inspect.Parameter]:
    """A function's named parameters; none if it does not tell."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p for p in listed if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def names_a_time(name: str) -> bool:
    """Whether a parameter's name suits the time in years from 0, or marks it as unused."""
    words = set(re.findall("[a-z]+", name.lower()))
    return name.startswith("_") or bool(words & _TIME_WORDS and not words & _OTHER_WORDS)


def check_time_parameter(owner: str, further: list[inspect.Parameter]) -> None:
    """Refuse parameters, after a function's usual ones, that leave in doubt which gets the time."""
    required = [p.name for p in further if p.default is p.empty]
    if required and not names_a_time(required[0]):
        raise ValueError(
            f"{owner}'s parameter {required[0]} would receive the date, in years from time 0. If "
            "that is meant, name it `t`. If it is a constant, give it a default"
        )
    optional = [p.name for p in further if p.name.lower() in _TIME_NAMES and p.name != "T"]
    if optional and not required:
        raise ValueError(
            f"{owner}'s parameter {optional[0]} has a default, so it would keep that value. If it "
            "is the date, name it `t` and remove the default. If it is a constant, rename it"
        )


def is_built_in(method: object) -> bool:
    """Whether a method is the library's own, whose claims its tests prove."""
    return getattr(method, "__module__", "").startswith("rmc_lib.")


def _argument_counts(function: Callable[..., object]) -> tuple[int, float]:
    """The fewest and the most arguments that a function takes."""
    try:
        kinds = [p.kind for p in inspect.signature(function).parameters.values()]
    except (TypeError, ValueError):
        return 0, float("inf")
    fewest = sum(p.default is p.empty for p in parameters(function))
    return fewest, float("inf") if inspect.Parameter.VAR_POSITIONAL in kinds else len(kinds)


@lru_cache(1000)
def _method_counts(function: Callable[..., object]) -> tuple[int, float]:
    """The same for a method, after `self`. Reading a signature is slow."""
    fewest, most = _argument_counts(function)
    return fewest - 1, most - 1


@cache
def _wanted_calls(protocol: type) -> dict[str, tuple[int, float]]:
    """For each method of a protocol, the fewest and the most arguments after `self`."""
    methods = inspect.getmembers(protocol, inspect.isfunction)
    return {name: _method_counts(method) for name, method in methods if name[0] != "_"}


def takes_one_argument(function: Callable[..., object]) -> bool:
    """Whether a function, or an object that is called like one, requires exactly one argument."""
    call = type(function).__call__
    if inspect.isfunction(call) and not isinstance(function, type):
        return _method_counts(call)[0] == 1
    return _argument_counts(function)[0] == 1


def _can_be_called(method: object, fewest: int, most: float) -> bool:
    """Whether it takes some number of arguments in that range. A `Curve` is callable, but data."""
    if not callable(method) or isinstance(method, Curve):
        return False
    if inspect.ismethod(method):
        own_fewest, own_most = _method_counts(method.__func__)
    else:
        own_fewest, own_most = _argument_counts(method)
    return own_fewest <= most and fewest <= own_most


def offered(part: object, protocol: type[Ability], inherited: bool = False) -> Ability | None:
    """The part, if it claims the protocol's ability; otherwise None.

    Pass `inherited` for an ability that stays true however a subclass moves or pays.
    """
    for name, (fewest, most) in _wanted_calls(cast(type, protocol)).items():
        claimed = inherited or _claimed(part, name)
        if not (claimed and _can_be_called(getattr(part, name, None), fewest, most)):
            return None
    return cast(Ability, part)


def declares(part: object, flag: str) -> bool:
    """Whether the part sets this attribute to True."""
    value = None
    if _claimed(part, flag):
        value = getattr(part, flag)
    return value is True or value is np.True_
