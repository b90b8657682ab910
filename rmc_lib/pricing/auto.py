"""The default method: settings that follow from the problem."""

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.beyond.features.maps import with_reward
from rmc_lib.beyond.features.radial import RadialBasis
from rmc_lib.beyond.features.spread import Spread
from rmc_lib.beyond.features.suggest import suggest
from rmc_lib.beyond.learning.hedging import FEW_FEATURES
from rmc_lib.beyond.learning.value_pass import affordable_paths
from rmc_lib.beyond.models.laws import response
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.rules import Features, featured
from rmc_lib.kriging.kernels import Matern52
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.trends import LinearTrend
from rmc_lib.pricing.least_squares import HedgedLeastSquares, LongstaffSchwartz
from rmc_lib.pricing.run import Method, Run
from rmc_lib.pricing.sequential import Sequential
from rmc_lib.simulator.paths import stored_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import checks
from rmc_lib.support.streams import Purpose

_MAX_EFFORT = 100
_PATHS_PER_DATE = 40_000
_GLOBAL_PATHS = 100_000
_SWITCHING_PATHS = 80_000
# Learning features takes up to this many times the paths, and so many training steps a date.
_LEARNING = 3
_TRAINING_STEPS = 2000
# A design stops growing once its integrated loss is this share of the price, over all dates.
_LOSS_SHARE = 1e-4
_MANY_DATES = 60
_HORIZON = 12


def _noisiness(problem: Problem) -> float:
    """How many times the paths it takes, if the shocks leave some of the moves unexplained."""
    if not shock_source(problem).count:
        return 10.0
    explained = 1.0 if shock_source(problem).revealed else response(problem)[1]
    return float(np.clip(20 * (0.7 - explained), 1, 10))


@dataclass(frozen=True)
class Auto(Method):
    """The default method, whose settings follow from the problem.

    Parameters
    ----------
    effort : float, default 1
        From 0.01 to 100. The paths simulated grow in proportion to it.
    """

    effort: float = 1.0

    def __post_init__(self) -> None:
        checks.number("effort", self.effort, 0.01, _MAX_EFFORT)

    def choose(self, problem: Problem) -> Sequential | LongstaffSchwartz:
        """The method that `solve` will run. Vary it with `dataclasses.replace`.

        Parameters
        ----------
        problem : Problem
            The problem to be solved.

        Returns
        -------
        Sequential or LongstaffSchwartz
            A sequential design, or else least squares: for levels, given paths or learnt features.
        """
        known = suggest(problem)
        if known is None:
            return self._on_global_paths(problem, None)
        if not problem.dynamics.simulates and not problem.switching:
            return LongstaffSchwartz(RadialBasis(), features=with_reward(known.features))
        if not problem.stops_once:
            return self._on_global_paths(problem, with_reward(known.features))
        return self._sequential(problem, known.features)

    def _on_global_paths(self, problem: Problem, features: Features | None) -> LongstaffSchwartz:
        """All levels share the paths and the basis, so each costs little."""
        n_paths = _GLOBAL_PATHS * np.clip((100 / (problem.n_dates * problem.rights)) ** 0.5, 0.1, 1)
        if problem.switching:
            n_paths = _SWITCHING_PATHS * min(problem.dim**1.5, 6) / problem.n_dates**0.5
            n_paths *= 1 if shock_source(problem).count else 10
        elif problem.rights > 1 and problem.dim < FEW_FEATURES and shock_source(problem).count:
            n_paths /= 3
        elif features is None:
            n_paths *= min(0.9 + 0.3 * problem.dim, _LEARNING)
        share = min(1, (12 / problem.n_dates) ** 0.7) * min(1, 0.25 * problem.dim**0.6)
        n_steps = max(round(_TRAINING_STEPS * share * self.effort**0.8), 20)
        numbers = min(1.2e8 * max(self.effort, 1) ** 0.6, checks.MAX_STORED_NUMBERS)
        n = affordable_paths(problem, n_paths * self.effort, numbers)
        # A store's values grow with the price, and far paths would swamp its fit with their noise.
        widen = 0.25 if features is None else 0.5 if problem.switching else 1.0
        widen = widen if problem.dynamics.simulates else 0.0
        return HedgedLeastSquares(RadialBasis(), n, features, widen=widen, n_steps=n_steps)

    def _sequential(self, problem: Problem, features: Features) -> Sequential:
        paths = stored_paths(problem, problem.start, 200, 0, Purpose.PILOT)
        # The largest European value over the dates is a rough price.
        sizes = np.abs(list(map(problem.reward, paths, problem.dates))).mean(axis=1)
        rough_price = float(np.max(sizes * problem.discount_factors[1:]))
        n_features = featured(features, problem, problem.dates[0], paths[0]).shape[1]
        n_sites = round(min(30 + 40 * n_features, 270) * np.clip(self.effort**0.3, 0.4, 2.5))
        # Paths run until they stop, so a date costs in proportion to the dates that follow it.
        n_paths = _PATHS_PER_DATE * self.effort * min(1, max(10 / problem.n_dates, 0.2))
        n_paths *= _noisiness(problem)
        per_round = math.ceil(n_sites / 4)
        n_initial = n_sites - 2 * per_round
        many = problem.n_dates > _MANY_DATES
        source = Probabilistic(widen=0.5)
        return Sequential(
            Spread(source, features),
            Kriging(Matern52(), LinearTrend(), tolerance=1.0),
            n_initial if many else n_sites,  # The next date's boundary is guide enough.
            max(round(n_paths / n_sites), 10),
            features=features,
            control=shock_source(problem).count > 0,
            smooth_noise=True,
            adaptive_batches=True,
            warm_start=True,
            guard=True,
            horizon=_HORIZON if many else None,
            n_initial=n_initial,
            candidates=source,
            renew_every=per_round,
            per_round=per_round,
            refit_every=n_sites,
            tolerance=_LOSS_SHARE * rough_price / (self.effort * min(problem.n_dates, 25)),
            n_pilot=2000,
            n_boundary=per_round if problem.n_dates > _MANY_DATES / 2 else 0,
        )

    def start(self, problem: Problem, seed: int) -> Run:
        run = self.choose(problem).start(problem, seed)
        run.choices["method"] = f"Auto(effort={self.effort:g}), which chose {run.choices['method']}"
        return run
