"""Thinning a cloud of states to an even spread in their features, and the design that does so."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from rmc_lib.beyond.features.widened_sites import Probabilistic
from rmc_lib.designs.design import Design, prepared
from rmc_lib.designs.rules import Features, featured
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Indices, compiled
from rmc_lib.support.arrays import spread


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


def far_apart(points: Array, n: int, rng: Generator) -> Indices:
    """Up to `n` distinct rows, each drawn with odds that grow with its distance from the rest.

    This is the seeding of k-means++: dense regions get more rows, and the tails still get some.
    """
    chosen = np.zeros(n, dtype=np.int64)
    nearest = np.full(len(points), np.inf)
    found = _far_apart(points, rng.random(n), nearest, chosen)
    return chosen[:found]


_POOL_PER_SITE = 15


def spread_out(states: Array, points: Array, n: int, rng: Generator) -> Array:
    """Up to `n` of the states, whose features `points` lie far apart whatever their units."""
    return states[far_apart(points / spread(points), n, rng)]


@dataclass(frozen=True)
class Spread(Design):
    """A design that draws many states, and keeps an evenly spread subset of them.

    It needs no box, and every site is a state that its source has proposed.

    Parameters
    ----------
    source : design, optional
        The design that proposes the states, 15 for each site. By default it is
        `Probabilistic(widen=0.5)`.
    features : callable, optional
        The feature map in which distances between sites are measured. By default they are measured
        in the state itself.
    """

    source: Design = field(default_factory=lambda: Probabilistic(widen=0.5))
    features: Features | None = None

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        pool = self.source.sites(problem, date, _POOL_PER_SITE * n, rng)
        if not len(pool):
            return pool
        return spread_out(pool, featured(self.features, problem, date, pool), n, rng)

    def prepared(self, problem: Problem, rng: Generator) -> Spread:
        """Return the design for one fit of `problem`, with its source prepared from `rng`."""
        return replace(self, source=prepared(self.source, problem, rng))
