"""Independent random streams, one for each purpose and block of work."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, compiled

try:
    from numba.np.random import _constants as _ziggurat

    _EDGES, _WIDTHS, _HEIGHTS = _ziggurat.ki_double, _ziggurat.wi_double, _ziggurat.fi_double
    _TAIL, _FEW = _ziggurat.ziggurat_nor_r, 600.0
except (ImportError, AttributeError):  # Without the tables, NumPy draws the same numbers.
    _FEW = math.inf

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


@compiled
def _fill(state: Any, out: Array) -> None:
    """Marsaglia and Tsang's ziggurat on SFC64, draw for draw as NumPy runs it."""
    u = np.uint64
    a, b, c, count = state[0], state[1], state[2], state[3]
    i, stage, layer, x, beyond, flip = 0, 0, u(0), 0.0, 0.0, False
    while i < len(out):
        bits = a + b + count
        a, b, c = b ^ (b >> u(11)), c + (c << u(3)), ((c << u(24)) | (c >> u(40))) + bits
        count += u(1)
        if stage == 0:
            layer, size = bits & u(255), (bits >> u(9)) & u(2**52 - 1)
            x = np.int64(size) * (1 - np.int64((bits >> u(7)) & u(2))) * _WIDTHS[layer]
            if size < _EDGES[layer]:
                out[u(i)] = x
                i += 1
            else:
                stage, flip = 1 if layer else 2, size & u(256) != 0
            continue
        uniform = np.int64(bits >> u(11)) * 2.0**-53
        if stage == 1:  # In a layer's wedge.
            low, high, stage = _HEIGHTS[layer], _HEIGHTS[layer - u(1)], 0
            # In logs, or LLVM would lift an exp of x alone out to every draw.
            if math.log((high - low) * uniform + low) < -0.5 * x * x:
                out[i] = x
                i += 1
        elif stage == 2:  # In the tail, which takes pairs of uniforms.
            beyond, stage = -math.log1p(-uniform) / _TAIL, 3
        elif -2 * math.log1p(-uniform) > beyond * beyond:
            out[i] = -_TAIL - beyond if flip else _TAIL + beyond
            i, stage = i + 1, 0
        else:
            stage = 2
    state[0], state[1], state[2], state[3] = a, b, c, count


def normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """`rng.standard_normal(shape)`: the same numbers, several times faster."""
    source = rng.bit_generator
    plain = type(rng) is np.random.Generator and type(source) is np.random.SFC64
    if math.prod(shape) < _FEW or not plain:
        return rng.standard_normal(shape)
    out, state = np.empty(shape), source.state
    _fill(state["state"]["state"], out.reshape(-1))
    source.state = state
    return out
