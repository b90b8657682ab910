"""How leaf loops are compiled.

Compiling is most of a first call's time, so a loop takes its output as an argument and uses no
array expression or slice assignment: numba compiles each of those as a further function.
"""

from collections.abc import Callable
from typing import Any

from numba import njit

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit` without Python's lock, and cached on disk wherever a folder can be written."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)
