"""A design that needs no box: the model's law, thinned to an even spread."""

from dataclasses import dataclass, field, replace

import numpy as np

from rmc_lib.designs.design import Design, prepared
from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.problem.feature_map import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array, spread
from rmc_lib.support.thinning import far_apart

_POOL_PER_SITE = 15


@dataclass(frozen=True)
class Spread(Design):
    """A design that needs no box: many draws, thinned to an even spread.

    Parameters
    ----------
    source : design, optional
        Proposes 15 states for each site; by default `Probabilistic(widen=0.5)`.
    features : callable, optional
        The map in which the sites should lie well apart; by default the state itself.
    """

    source: Design = field(default_factory=lambda: Probabilistic(widen=0.5))
    features: Features | None = None

    def sites(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
        pool = self.source.sites(problem, date, _POOL_PER_SITE * n, rng)
        if not len(pool):
            return pool
        points = featured(self.features, problem, date, pool)
        return pool[far_apart(points / spread(points), n, rng)]

    def prepared(self, problem: Problem, rng: np.random.Generator) -> "Spread":
        """The design for one fit of `problem`, with its source prepared from `rng`."""
        return replace(self, source=prepared(self.source, problem, rng))
