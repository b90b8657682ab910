"""The normal draws of the built-in models, which take most of a simulation's time."""

import math

import numpy as np

from rmc_lib.support import Array, Generator, compiled

# For fewer draws, handing the generator to compiled code costs more than it saves.
_MANY = 8000


@compiled
def _fill(rng: Generator, out: Array) -> None:
    for i in range(len(out)):
        out[i] = rng.standard_normal()


def normals(rng: Generator, shape: tuple[int, ...]) -> Array:
    """`rng.standard_normal(shape)`. numba draws the same numbers in about 70% of the time."""
    plain = type(rng) is Generator  # A subclass may record or scale its draws.
    if math.prod(shape) < _MANY or not plain:
        return rng.standard_normal(shape)
    out = np.empty(shape)
    _fill(rng, out.reshape(-1))
    return out
