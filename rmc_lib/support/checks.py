"""Argument checks, whose errors name the argument and its value, and the limits on sizes."""

import inspect
import math
import numbers
import reprlib
import traceback
import warnings
from collections.abc import Callable

import numpy as np

from rmc_lib.support.arrays import Array
from rmc_lib.support.records import assign

MAX_SITES = 5_000
MAX_DATES = 2_000
MAX_FIXINGS = 20_000
MAX_RIGHTS = 200
MAX_LEVELS = 2_500
MAX_ASSETS = 1_000
MAX_SUBSTEPS = 100_000
MAX_BATCH_PATHS = 50_000_000
MAX_STORED_NUMBERS = 500_000_000
MAX_PRICING_PATHS = 10**10


def shown(value: object) -> str:
    """A value, cut short enough for a message."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def field(record: object, name: str, check: Callable[..., object], *limits: object) -> None:
    """Replace a field by `check(name, value, *limits)`. One whose default is None may stay so."""
    value = getattr(record, name)
    if value is not None or getattr(type(record), name, "required") is not None:
        assign(record, **{name: check(name, value, *limits)})


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite float between `low` and `high`, both included."""
    # Python counts a bool as a number, and NumPy a span of time.
    impostor = isinstance(value, bool | np.timedelta64)
    if impostor or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {shown(value)}")
    if not low <= float(value) <= high:
        if high == math.inf:
            allowed = f"at least {low:g}"
        else:
            allowed = f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {allowed}, got {shown(value)}")
    return float(value)


def positive(name: str, value: object) -> float:
    """A finite float above zero."""
    checked = number(name, value)
    if checked <= 0:
        raise ValueError(f"{name} must be positive, got {shown(value)}")
    return checked


def count(name: str, value: object, low: int = 1) -> int:
    """A whole number of at least `low`; 1e5 passes and 2.5 does not."""
    checked = number(name, value)
    if checked % 1 or checked < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, got {shown(value)}")
    if isinstance(value, numbers.Integral):
        return int(value)
    return int(checked)


def flag(name: str, value: object) -> bool:
    """True or False, and nothing that merely counts as one, such as the text "no"."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {shown(value)}")
    return bool(value)


def within_limit(name: str, value: int, limit: int, remedy: str) -> int:
    """Refuse a size beyond its limit, and say what to do instead."""
    if value > limit:
        raise ValueError(f"{name} is {value:,}, above the limit of {limit:,}: {remedy}")
    return value


def site_count(name: str, value: object) -> int:
    """A number of kriging sites."""
    remedy = "kriging costs the cube of the sites, so use fewer sites with a larger batch_size"
    return within_limit(name, count(name, value), MAX_SITES, remedy)


def path_count(name: str, value: object) -> int:
    """A number of paths that are simulated block by block and then dropped."""
    remedy = "use fewer, or average several seeds"
    return within_limit(name, count(name, value, 2), MAX_PRICING_PATHS, remedy)


def finite(name: str, value: object) -> Array:
    """An array of finite floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, got {shown(value)}") from None
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold numbers, got {shown(value)}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {shown(value)}")
    return array.astype(float, copy=False)


def vector(name: str, value: object, low: float = -math.inf, strict: bool = False) -> Array:
    """A read-only 1-D copy of a number or list, at least `low` (above it, if `strict`)."""
    array = np.array(finite(name, value), ndmin=1)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a number or a flat list of numbers, got {shown(value)}")
    if (array <= low if strict else array < low).any():
        relation = "above" if strict else "at least"
        raise ValueError(f"{name} must be {relation} {low:g}, got {shown(value)}")
    array.flags.writeable = False
    return array


def points(name: str, value: object, dim: int | None = None) -> Array:
    """Points of shape (n, dim). A flat list is one point, or n points in one dimension."""
    array = finite(name, value)
    if array.ndim < 2:
        if dim in (None, 1):
            array = array.reshape(-1, 1)
        else:
            array = array.reshape(1, -1)
    if array.ndim != 2 or dim not in (None, array.shape[1]):
        raise ValueError(
            f"{name} must have shape (n, {dim or 'dim'}), got {np.asarray(value).shape}"
        )
    return np.ascontiguousarray(array)


def offers(name: str, value: object, *attributes: str) -> None:
    """Refuse an object that lacks part of the protocol it is passed for."""
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance: write {value.__name__}(...)")
    missing = [attribute for attribute in attributes if not hasattr(value, attribute)]
    if missing:
        raise TypeError(f"{name} must have {', '.join(missing)}, got {shown(value)}")


def warn(message: str) -> None:
    """A warning that points at the user's own line, however deep in the library it arises."""
    level = 1
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        module = frame.f_globals.get("__name__", "")
        if not module.startswith(("rmc_lib.", "functools", "contextlib", "dataclasses")):
            break
        level += 1
    warnings.warn(message, stacklevel=level)


def names(name: str, value: object) -> tuple[str, ...]:
    """One name or a list of them, as a tuple."""
    given = (value,) if isinstance(value, str) else value
    if not isinstance(given, list | tuple | set) or not all(isinstance(x, str) for x in given):
        raise ValueError(f"{name} must be a parameter's name or a list of them, got {shown(value)}")
    return tuple(sorted(given))


def is_meant(part: object, name: str) -> bool:
    """Whether a model or a payoff says that this parameter, however unusual, is no mistake."""
    return name in names("meant", getattr(part, "meant", ()))


def fraction(part: object, name: str, value: Array | float, above: float) -> None:
    """Refuse a parameter so large that it was probably a percentage, unless it is meant."""
    largest = float(np.abs(value).max())
    if largest > 200 * above:
        raise ValueError(f"{name} is a fraction, and {largest:g} is too large to compute with")
    if largest > above and not is_meant(part, name):
        raise ValueError(
            f"{name} is a fraction: {largest:g} means {100 * largest:g}%. For {largest:g}% write "
            f"{largest / 100:g}. If {100 * largest:g}% is right, add meant={name!r}, or in a file "
            "write it with its percent sign"
        )
