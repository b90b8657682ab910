"""Array types, the row blocks that keep memory bounded, and how loops over arrays are compiled.

Compiling is most of a first call's time, so a loop takes its output as an argument and uses no
array expression or slice assignment: numba compiles each of those as a further function.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_VAST = 1e30


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit` without Python's lock, and cached on disk wherever a folder can be written."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)


Array = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Floats = NDArray[np.floating[Any]]
"""Of either precision."""
Rows = Indices | slice


def blocks(n: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` rows that cover `n` rows."""
    size = max(size, 1)
    return [slice(low, min(low + size, n)) for low in range(0, n, size)]


def stacked(parts: Sequence[Any]) -> Any:
    """Like tuples or lists of arrays, however nested, as one of them with all their rows."""
    first = parts[0]
    if not isinstance(first, tuple | list):
        if first is None:
            return None
        return np.concatenate(parts)
    fields = [stacked(same) for same in zip(*parts, strict=True)]
    if hasattr(first, "_make"):
        return first._make(fields)
    return type(first)(fields)


def thinned(rows: Array, n: int) -> Array:
    """About `n` rows or more. The stride is odd, so as to meet each group of widened paths."""
    return rows[:: len(rows) // n | 1]


def spread(points: Array) -> Array:
    """Each column's standard deviation, as a scale for it.

    A column that is constant up to rounding gets a vast one, so that a fit ignores it. The data say
    nothing of its other values, which a shifted spot may give it.
    """
    deviation = points.std(axis=0)
    return np.where(deviation > 1e-10 * np.abs(points).max(axis=0), deviation, _VAST)


@compiled
def _clamp(points: Array, bounds: Array, out: Array) -> None:
    for i in range(len(points)):
        for j in range(points.shape[1]):
            x = points[i, j]
            low, high = bounds[0, j], bounds[1, j]
            out[i, j] = low if x < low else high if x > high else x


def clamp(points: Array, bounds: Array) -> Array:
    """`points.clip(*bounds)`, which NumPy does slowly when there are few columns."""
    if bounds.shape != (2, points.shape[1]):
        raise ValueError("the number of features differs from the one that was fitted")
    out = np.empty(points.shape)
    _clamp(points, bounds, out)
    return out


def columns(states: Array, first: int, stop: int) -> Array:
    """A run of columns in C order: the array itself, if that is all of it."""
    whole = first == 0 and stop == states.shape[1]
    if whole:
        return states
    return np.ascontiguousarray(states[:, first:stop])


def robust_sd(values: Array) -> Array:
    """A standard deviation of each column that heavy tails do not inflate."""
    return np.ptp(np.quantile(values, [0.16, 0.84], axis=0), axis=0) / 2


def differ(a: Array, b: Array) -> bool:
    """Whether two arrays differ by more than rounding in single precision."""
    return not np.allclose(a, b, rtol=1e-4, atol=1e-4 * np.abs(a).max())
