"""Thinning a cloud of points to an even spread."""

import numpy as np

from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.compiled import compiled


@compiled
def _far_apart(points: Array, uniforms: Array, nearest: Array, chosen: Indices) -> int:
    for k in range(1, len(uniforms)):
        total = 0.0
        for i in range(len(points)):
            distance = 0.0
            for j in range(points.shape[1]):
                gap = points[i, j] - points[chosen[k - 1], j]
                distance += gap * gap
            nearest[i] = distance if distance < nearest[i] else nearest[i]
            total += nearest[i]
        if total < 1e-30:
            return k
        i = 0
        below = nearest[0]
        while below < uniforms[k] * total and i < len(points) - 1:
            i += 1
            below += nearest[i]
        chosen[k] = i
    return len(uniforms)


def far_apart(points: Array, n: int, rng: np.random.Generator) -> Indices:
    """Up to `n` distinct rows, each drawn with odds that grow with its distance from the rest.

    This is the seeding of k-means++: dense regions get more rows, and the tails still get some.
    """
    chosen = np.zeros(n, dtype=np.int64)
    nearest = np.full(len(points), np.inf)
    found = _far_apart(points, rng.random(n), nearest, chosen)
    return chosen[:found]
