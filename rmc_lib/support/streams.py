"""Independent random streams, one for each purpose and block of work."""

import math
from enum import IntEnum

import numpy as np
from numba import njit

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array


class Purpose(IntEnum):
    """Keeps streams apart when one seed is given to several calls."""

    FIT = 0
    PRICE = 1
    TEST_SET = 2
    HEDGE = 3
    DUAL = 4
    DELTA = 5
    PILOT = 6
    HEDGE_RATIO = 7
    PATHWISE = 8


def stream(seed: int, purpose: Purpose, *index: int) -> np.random.Generator:
    """The generator for one purpose. SFC64 is NumPy's fastest source of normals."""
    entropy = checks.count("seed", seed, 0)
    sequence = np.random.SeedSequence(entropy, spawn_key=(int(purpose), *index))
    return np.random.Generator(np.random.SFC64(sequence))


@njit(cache=True, nogil=True)
def _fill(rng: np.random.Generator, out: Array) -> None:
    for i in range(len(out)):
        out[i] = rng.standard_normal()


def normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """`rng.standard_normal(shape)`. numba draws the same numbers faster, at a cost per call."""
    if math.prod(shape) < 3000:
        return rng.standard_normal(shape)
    out = np.empty(shape)
    _fill(rng, out.reshape(-1))
    return out
