"""Kriged continuation values on every few dates, at which later paths can end.

That makes a fit's cost linear in the dates. A value is used only if it predicts batches that it has
not seen, so features that lose too much leave the paths at their full length.
"""

from typing import cast

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import Ending, ValueSampler
from rmc_lib.beyond.extensions.tuning import LatestFit, TunedMetamodel
from rmc_lib.beyond.features.spread import spread_out
from rmc_lib.beyond.levels.holders import exercises
from rmc_lib.designs.algorithm_1 import algorithm_1
from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.rules import Features, Rules, featured
from rmc_lib.designs.space_filling import GivenSites
from rmc_lib.kriging.kernels import Matern52
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.kriging.trends import LinearTrend
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Purpose, stream

_KRIGING = Kriging(Matern52(), LinearTrend(), tolerance=0.2)
_POOL = 4000
_LEAST_POOL = 200
_LEAST_SITES = 20
_SITES_PER_FEATURE = 120
_MOST_SITES = 360
# A value takes this many times the paths of a date's rule.
_PATHS = 8
# The error allowed on unseen batches, as a share of their mean value.
_LARGEST_MISFIT = 0.003
# After this many failures in a row, no more values are tried.
_PATIENCE = 3


def _predicts_unseen(fit: Posterior) -> bool:
    """Whether four fifths of the batches predict the rest, up to their noise."""
    cut = 4 * len(fit.sites) // 5
    seen = Kriging(fit.kernel, fit.trend).fit(fit.sites[:cut], fit.values[:cut], fit.noise[:cut])
    misses = (seen.predict(fit.sites[cut:]) - fit.values[cut:]) ** 2 - fit.noise[cut:]
    return bool(np.median(misses) <= (_LARGEST_MISFIT * np.abs(fit.values).mean()) ** 2)


class Horizons:
    """The values of one fit, `spacing` dates apart, each from several times `n_paths` paths."""

    def __init__(
        self, problem: Problem, spacing: int, features: Features | None, n_paths: int, seed: int
    ) -> None:
        self.problem = problem
        self.spacing = spacing
        self.features = features
        self.n_paths = n_paths
        self.rng = stream(seed, Purpose.POOL, 2)
        self.source = Probabilistic(False, widen=1.0).prepared(problem, self.rng)
        self.endings: list[Ending] = []
        self.latest = LatestFit()
        self.failures = 0

    def ending(self, index: int) -> Ending | None:
        """The first value that is far enough from date `index` for its errors to average out."""
        earliest = index + self.spacing // 2
        return next((ending for ending in reversed(self.endings) if ending.on >= earliest), None)

    def _sites(self, rules: Rules, index: int) -> Array:
        """Well-spread states in which the rules continue on date `index`."""
        date = self.problem.dates[index]
        pool = self.source.sites(self.problem, date, _POOL, self.rng)
        pool = pool[~exercises(rules, index, pool, 1)]
        if len(pool) < _LEAST_POOL:
            return pool[:0]
        points = featured(self.features, self.problem, date, pool)
        n_sites = min(_SITES_PER_FEATURE * points.shape[1], _MOST_SITES)
        return spread_out(pool, points, n_sites, self.rng)

    def extend(self, rules: Rules, index: int, control: Control | None) -> int:
        """Fit a value on date `index` if one is due, and return the steps simulated."""
        left = len(rules.by_date) - index
        if not left or left % self.spacing or index < self.spacing or self.failures >= _PATIENCE:
            return 0
        sites = self._sites(rules, index)
        if len(sites) < _LEAST_SITES:
            return 0
        size = max(_PATHS * self.n_paths // len(sites), 20)
        plain = self.problem, self.problem.dates[index], _KRIGING, size, self.features
        metamodel = TunedMetamodel(*plain, smooth_noise=True, warm_start=True, latest=self.latest)
        sampler = ValueSampler(self.problem, rules, index, control, ending=self.ending(index))
        rule = algorithm_1(GivenSites(sites), len(sites), sampler, metamodel, self.rng)
        fit = cast(Posterior, rule.surface)
        self.failures = 0 if _predicts_unseen(fit) else self.failures + 1
        if not self.failures:
            self.endings.append(Ending(index, lambda x: fit.predict(metamodel.inputs(x))))
        return rule.n_steps
