"""The default method: a sequential design whose settings follow from the problem."""

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.spread import Spread
from rmc_lib.emulators.kernels import Matern52
from rmc_lib.emulators.kriging import Kriging
from rmc_lib.emulators.trends import LinearTrend
from rmc_lib.features.maps import featured
from rmc_lib.features.suggest import suggest_features
from rmc_lib.methods.backward import Run
from rmc_lib.methods.sequential import Sequential
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.paths import has_shocks, stored_paths
from rmc_lib.support import checks
from rmc_lib.support.streams import Purpose, stream

_MAX_EFFORT = 100
_PATHS_PER_DATE = 40_000
_LOSS_SHARE = 1e-4


def _rough_price(problem: Problem) -> float:
    """The best European value over the dates, from a few paths."""
    paths = stored_paths(problem, problem.start, 200, stream(0, Purpose.PILOT))
    means = [problem.reward(states).mean() for states in paths]
    return float(np.max(means * problem.discounts.cumprod()))


@dataclass(frozen=True)
class Auto:
    """Needs no tuning. The paths simulated grow in proportion to `effort`."""

    effort: float = 1.0

    def __post_init__(self) -> None:
        checks.number("effort", self.effort, 0.01, _MAX_EFFORT)

    def choose(self, problem: Problem) -> Sequential:
        """The method that `solve` will run. Vary it with `dataclasses.replace`."""
        features = suggest_features(problem)
        n_features = featured(features, problem, 0.0, problem.start[None].copy()).shape[1]
        n_sites = round(min(30 + 40 * n_features, 270) * np.clip(self.effort**0.3, 0.4, 2.5))
        # Paths run until they stop, so a date costs in proportion to the dates that follow it.
        n_paths = _PATHS_PER_DATE * self.effort * min(1, max(10 / problem.n_dates, 0.1))
        if not has_shocks(problem):
            n_paths *= 10  # With no control variate a path is cheaper, and far noisier.
        per_round = math.ceil(n_sites / 4)
        source = Probabilistic(widen=0.5)
        return Sequential(
            Spread(source, features),
            Kriging(Matern52(), LinearTrend(), tolerance=0.2),
            n_sites,
            max(round(n_paths / n_sites), 10),
            features=features,
            control=has_shocks(problem),
            smooth_noise=True,
            adaptive_batches=True,
            warm_start=True,
            guard=True,
            n_initial=n_sites - 2 * per_round,
            candidates=source,
            renew_every=per_round,
            per_round=per_round,
            refit_every=n_sites,
            tolerance=_LOSS_SHARE * _rough_price(problem) / (self.effort * problem.n_dates),
            n_pilot=2000,
        )

    def start(self, problem: Problem, seed: int) -> Run:
        run = self.choose(problem).start(problem, seed)
        run.choices["method"] = f"Auto(effort={self.effort:g}), which chose Sequential"
        return run
