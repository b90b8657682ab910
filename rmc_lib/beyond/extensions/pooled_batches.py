"""Kriging on paths that were not replicated: neighbouring paths are pooled into batches."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rmc_lib.beyond.extensions.options import worth_asking
from rmc_lib.beyond.features.spread import far_apart
from rmc_lib.designs.batches import Batches
from rmc_lib.designs.metamodel import NoiseModel
from rmc_lib.designs.rules import Features, Rule, featured, reach_of
from rmc_lib.kriging.kernels import Kernel
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Mask
from rmc_lib.support.arrays import spread

_PATHS_PER_SITE = 3
_GATHERING = 0.7
# A batch's variance is blended with its neighbours', which count as this many of its own paths.
_BORROWED = 5
# The rule is held flat from this share of the paths' range beyond their edge.
_MARGIN = 0.1


def pooled(
    states: Array, points: Array, guide: Array, timing: Array, n_sites: int, rng: Generator
) -> Batches:
    """Up to `n_sites` of the states, each with the paths whose `points` lie nearest to its own.

    A path's realised `timing` value is moved to its site along the `guide`, which is a rough fit.
    So a batch's mean is the guide at the site, plus the mean of what its paths earn beyond it.
    """
    # A further coordinate changes fastest where the guide is near zero, so sites gather there.
    near_zero = np.quantile(np.abs(guide), 0.2) or 1.0
    scaled = np.column_stack([points / spread(points), _GATHERING * np.arcsinh(guide / near_zero)])
    chosen = far_apart(scaled, min(n_sites, len(states) // _PATHS_PER_SITE + 1), rng)
    nearest = KDTree(scaled[chosen]).query(scaled)[1]
    nearest[chosen] = np.arange(len(chosen))
    misses = timing - guide
    sizes = np.bincount(nearest)
    means = guide[chosen] + np.bincount(nearest, misses) / sizes
    squares = np.bincount(nearest, misses**2) / sizes
    neighbours = NoiseModel(points[chosen], squares).predict(points[chosen])
    variances = (sizes * squares + _BORROWED * neighbours) / (sizes + _BORROWED)
    return Batches(states[chosen], means, variances, sizes, n_steps=0)


@dataclass
class PooledKriging:
    """Fits one right's timing value on each date in turn, from the later date's `kernel`."""

    problem: Problem
    kriging: Kriging
    features: Features
    n_sites: int
    rng: Generator
    kernel: Kernel | None = None

    def fit(
        self, index: int, states: Array, reward: Array, waiting: Array, expected: Array
    ) -> tuple[Rule, Mask]:
        """A rule from the realised and the `expected` values of `waiting`, and where it stops."""
        problem = self.problem
        date = problem.dates[index]
        points = featured(self.features, problem, date, states)
        guide = expected[0] - reward
        batches = pooled(states, points, guide, waiting[0] - reward, self.n_sites, self.rng)
        sites = featured(self.features, problem, date, batches.sites)
        noise = batches.variances / batches.sizes
        surface = self.kriging.fit(sites, batches.means, noise, guess=self.kernel)
        self.kernel = surface.kernel
        rule = Rule(
            surface=surface,
            features=self.features,
            bounds=reach_of(points, _MARGIN),
            batches=batches,
            n_paths=len(states),
            reach=reach_of(points),
        )
        stops = np.zeros((1, len(states)), dtype=bool)
        asked = worth_asking(problem, index, states, reward)
        stops[0, asked] = rule.stops(problem, index, states[asked])
        return rule, stops
