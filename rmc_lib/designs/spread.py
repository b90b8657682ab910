"""A design that needs no box: the model's law, thinned to an even spread."""

from dataclasses import dataclass, field

import numpy as np
from numba import njit

from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.space_filling import Design
from rmc_lib.features.maps import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array, Indices, spread

_POOL_PER_SITE = 15


@njit(cache=True, nogil=True)
def _far_apart(points: Array, uniforms: Array) -> Indices:
    chosen, nearest = np.zeros(len(uniforms), dtype=np.int64), np.full(len(points), np.inf)
    for k in range(1, len(uniforms)):
        for i in range(len(points)):
            distance = 0.0
            for j in range(points.shape[1]):
                distance += (points[i, j] - points[chosen[k - 1], j]) ** 2
            nearest[i] = min(nearest[i], distance)
        odds = nearest.cumsum()
        if odds[-1] < 1e-30:
            return chosen[:k]
        chosen[k] = min(np.searchsorted(odds, uniforms[k] * odds[-1]), len(points) - 1)
    return chosen


def far_apart(points: Array, n: int, rng: np.random.Generator) -> Indices:
    """Up to `n` distinct rows, each drawn with odds that grow with its distance from the rest.

    This is the seeding of k-means++: dense regions get more rows, and the tails still get some.
    """
    return _far_apart(points, rng.random(n))


@dataclass(frozen=True)
class Spread:
    """Draws many sites from `source`, and keeps those whose `features` lie well apart."""

    source: Design = field(default_factory=lambda: Probabilistic(widen=0.5))
    features: Features | None = None

    def sites(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
        pool = self.source.sites(problem, date, _POOL_PER_SITE * n, rng)
        if not len(pool):
            return pool
        points = featured(self.features, problem, date, pool)
        return pool[far_apart(points / spread(points), n, rng)]
