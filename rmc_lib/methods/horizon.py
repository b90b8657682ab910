"""Kriged continuation values on every few dates, at which later paths can end.

That makes a fit's cost linear in the dates. A value is used only if it predicts batches that it has
not seen, so features that lose too much leave the paths at their full length.
"""

from functools import partial

import numpy as np

from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.spread import far_apart
from rmc_lib.emulators.kernels import Kernel, Matern52
from rmc_lib.emulators.kriging import Kriging
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.emulators.trends import LinearTrend
from rmc_lib.methods.noise import NoiseModel
from rmc_lib.methods.rules import Rules
from rmc_lib.problem.features import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import replicate, summarise
from rmc_lib.simulation.follow import Control, Ending
from rmc_lib.support.arrays import Array, spread
from rmc_lib.support.streams import Purpose, stream

_KRIGING = Kriging(Matern52(), LinearTrend(), tolerance=0.2)
_LARGEST_MISFIT = 0.003
_PATIENCE = 3


class Horizons:
    """The values of one fit, `spacing` dates apart, each from several times `n_paths` paths."""

    def __init__(
        self, problem: Problem, spacing: int, features: Features | None, n_paths: int, seed: int
    ) -> None:
        self.problem, self.spacing, self.features, self.n_paths = (
            problem,
            spacing,
            features,
            n_paths,
        )
        self.rng = stream(seed, Purpose.POOL, 2)
        self.source = Probabilistic(False, widen=1.0).prepared(problem, self.rng)
        self.endings: list[Ending] = []
        self.guess: Kernel | None = None
        self.failures = 0

    def ending(self, index: int) -> Ending | None:
        """The first value that is far enough from date `index` for its errors to average out."""
        far = (e for e in reversed(self.endings) if e.index >= index + self.spacing // 2)
        return next(far, None)

    def _value(self, fit: Posterior, date: float, states: Array) -> Array:
        return fit.predict(featured(self.features, self.problem, date, states))

    def extend(self, rules: Rules, index: int, control: Control | None) -> int:
        """Fit a value on date `index` if one is due, and return the steps simulated."""
        problem, date, left = self.problem, self.problem.dates[index], len(rules.by_date) - index
        if not left or left % self.spacing or index < self.spacing or self.failures >= _PATIENCE:
            return 0
        pool = self.source.sites(problem, date, 4000, self.rng)
        pool = np.delete(pool, rules.stopping_rows(index, pool, problem.reward(pool, date)), axis=0)
        if len(pool) < 200:
            return 0
        points = featured(self.features, problem, date, pool)
        chosen = far_apart(points / spread(points), min(120 * points.shape[1], 360), self.rng)
        if len(chosen) < 20:
            return 0
        sites, points = pool[chosen], points[chosen]
        sizes = np.full(len(sites), max(8 * self.n_paths // len(sites), 20))
        starts = sites.repeat(sizes, axis=0)
        later = replicate(rules, index, starts, self.rng, control, ending=self.ending(index))
        batches = summarise(sites, sizes, *later)
        noise = NoiseModel(points, batches.variances).smoothed(points, batches.variances) / sizes
        seen, unseen = slice(cut := 4 * len(sites) // 5), slice(cut, None)
        fit = _KRIGING.fit(points[seen], batches.means[seen], noise[seen], guess=self.guess)
        misses = (fit.predict(points[unseen]) - batches.means[unseen]) ** 2
        if (
            np.median(misses - noise[unseen])
            > (_LARGEST_MISFIT * np.abs(batches.means).mean()) ** 2
        ):
            self.failures += 1
            return batches.n_steps
        fit = fit.update(points[unseen], batches.means[unseen], noise[unseen])
        self.guess, self.failures = fit.kernel, 0
        self.endings = [*self.endings[-2:], Ending(index, partial(self._value, fit, date))]
        return batches.n_steps
