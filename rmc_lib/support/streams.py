"""Independent random streams: one for each purpose and block of work."""

from enum import IntEnum

import numpy as np

from rmc_lib.support import checks

_FIRST_CHILD = 2**30


class Purpose(IntEnum):
    """Keeps streams apart when one seed is given to several calls."""

    FIT = 0
    PRICE = 1
    TEST_SET = 2
    CONTROL = 3
    DUAL = 4
    GREEK = 5
    PILOT = 6
    HEDGE_RATIO = 7
    PATHWISE = 8
    VISITS = 9
    POOL = 10
    PROBE = 11
    REFINE = 12
    NETWORK = 13
    EXPOSURE = 14
    TAILS = 15
    VALUE = 16


def stream(seed: int, purpose: Purpose, *index: int) -> np.random.Generator:
    """The generator for one purpose. SFC64 is NumPy's fastest source of normals.

    Without an index, its children are numbered beyond any index, so as to repeat no stream.
    """
    sequence = np.random.SeedSequence(
        checks.count("seed", seed, 0),
        spawn_key=(int(purpose), *index),
        n_children_spawned=0 if index else _FIRST_CHILD,
    )
    return np.random.Generator(np.random.SFC64(sequence))
