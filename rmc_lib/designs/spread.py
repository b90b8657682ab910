"""A design that needs no box: the model's law, thinned to an even spread."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.space_filling import Design
from rmc_lib.problem.features import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array, Indices, spread
from rmc_lib.support.compiled import compiled

_POOL_PER_SITE = 15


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
        i, below = 0, nearest[0]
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
    return chosen[: _far_apart(points, rng.random(n), np.full(len(points), np.inf), chosen)]


def prepared(design: Any, problem: Problem, rng: np.random.Generator) -> Design:
    """A design as one fit uses it: one that offers `prepared` may share work among the dates."""
    return design.prepared(problem, rng) if hasattr(design, "prepared") else design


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

    def prepared(self, problem: Problem, rng: np.random.Generator) -> "Spread":
        return replace(self, source=prepared(self.source, problem, rng))
