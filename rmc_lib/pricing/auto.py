"""The default method: settings that follow from the problem. Its sizes are beyond/tuning.py."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.beyond.features.maps import with_reward
from rmc_lib.beyond.features.radial import RadialBasis
from rmc_lib.beyond.features.spread import Spread
from rmc_lib.beyond.features.suggest import suggest
from rmc_lib.beyond.features.widened_sites import Probabilistic
from rmc_lib.beyond.learning.hedging import FEW_FEATURES
from rmc_lib.beyond.learning.values import affordable_paths
from rmc_lib.beyond.models.laws import response
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.beyond.payoffs.moves import contract_levels
from rmc_lib.beyond.tuning import TUNING
from rmc_lib.designs.rules import Features, featured
from rmc_lib.kriging.kernels import Matern52
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.trends import LinearTrend
from rmc_lib.pricing.budgeted import SharedPaths
from rmc_lib.pricing.least_squares import HedgedLeastSquares, LongstaffSchwartz
from rmc_lib.pricing.method import Method, Run
from rmc_lib.pricing.sequential import Sequential
from rmc_lib.simulator.paths import stored_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Purpose, checks

_MAX_EFFORT = 100


class _Unstated(float):
    """A default that can be told from the same number given by hand."""


_USUAL_EFFORT = _Unstated(1.0)


@dataclass(frozen=True)
class Auto(Method):
    """The default solver, which chooses its method and settings to suit the problem.

    Parameters
    ----------
    effort : float, default 1
        How much to simulate, from 0.01 to 100. The number of paths grows in proportion to it.
    budget : int, optional
        The largest number of one-step simulations that the fit may make. Give either this or
        `effort`.

    Examples
    --------
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
    >>> rmc.solve(put, rmc.Auto(budget=5000)).n_simulations <= 5000
    True
    """

    effort: float = _USUAL_EFFORT
    budget: int | None = None

    def __post_init__(self) -> None:
        checks.number("effort", self.effort, 0.01, _MAX_EFFORT)
        checks.field(self, "budget", checks.count)
        if self.budget is not None and not isinstance(self.effort, _Unstated):
            raise ValueError("budget and effort both say how much to simulate: give only one")

    def choose(self, problem: Problem) -> Sequential | LongstaffSchwartz | SharedPaths:
        """Return the method that `solve` will run, which you can vary by `dataclasses.replace`.

        Parameters
        ----------
        problem : Problem
            The problem to be solved.

        Returns
        -------
        method
            This is usually a sequential design. For several rights, volumes, given paths or learnt
            features, it is a kind of least squares. On a budget, it is a method that uses one set
            of paths for everything.
        """
        if self.budget is not None:
            return SharedPaths(self.budget)
        if not problem.alive(problem.start[None])[0]:  # It is over, so there is nothing to fit.
            return LongstaffSchwartz(n_paths=TUNING.fewest_paths)
        known = suggest(problem)
        if known is None:
            return _hedged(problem, None, self.effort)
        if not problem.dynamics.simulates and not problem.switching:
            return LongstaffSchwartz(RadialBasis(), features=with_reward(known.features))
        if not problem.stops_once:
            return _hedged(problem, with_reward(known.features), self.effort)
        return _sequential(problem, known.features, self.effort)

    def start(self, problem: Problem, seed: int) -> Run:
        run = self.choose(problem).start(problem, seed)
        if self.budget is None:
            size = f"effort={self.effort:g}"
        else:
            size = f"budget={self.budget}"
        run.choices["method"] = f"Auto({size}), which chose {run.choices['method']}"
        return run


def default_method(effort: float | None, budget: int | None) -> Auto:
    """`Auto`, with whichever of the two is given."""
    if effort is None:
        return Auto(budget=budget)
    return Auto(effort, budget)


def _noisiness(problem: Problem) -> float:
    """How many times the paths it takes, if the shocks leave some of the moves unexplained."""
    if not shock_source(problem).count:
        return TUNING.without_control
    if shock_source(problem).revealed:
        explained = 1.0
    else:
        explained = response(problem)[1]
    missing = TUNING.explained_enough - explained
    return float(np.clip(TUNING.noise_slope * missing, 1, TUNING.without_control))


def _sequential(problem: Problem, features: Features, effort: float) -> Sequential:
    """Algorithm 2 with all its options, for one right."""
    n_dates = problem.n_dates
    paths = stored_paths(problem, problem.start, TUNING.rough_paths, 0, Purpose.PILOT)
    # The largest European value over the dates is a rough price.
    sizes = np.abs(list(map(problem.reward, paths, problem.dates))).mean(axis=1)
    rough_price = float(np.max(sizes * problem.discount_factors[1:]))
    n_features = featured(features, problem, problem.dates[0], paths[0]).shape[1]
    usual_sites = min(TUNING.base_sites + TUNING.sites_per_feature * n_features, TUNING.most_sites)
    n_sites = round(usual_sites * TUNING.sites_by_effort(effort))
    n_paths = TUNING.paths_per_date * effort * TUNING.paths_by_dates(n_dates) * _noisiness(problem)
    per_round = math.ceil(TUNING.round_share * n_sites)
    n_initial = n_sites - 2 * per_round
    very_close = n_dates > TUNING.very_close_dates
    source = Probabilistic(widen=TUNING.widen)
    return Sequential(
        Spread(source, features),
        Kriging(Matern52(), LinearTrend(), tolerance=TUNING.kernel_tolerance),
        n_sites=n_initial if very_close else n_sites,
        batch_size=max(round(n_paths / n_sites), TUNING.smallest_batch),
        features=features,
        control=shock_source(problem).count > 0,
        smooth_noise=True,
        adaptive_batches=True,
        warm_start=True,
        guard=True,
        horizon=TUNING.horizon if very_close else None,
        n_initial=n_initial,
        candidates=source,
        renew_every=per_round,
        per_round=per_round,
        refit_every=n_sites,
        tolerance=TUNING.loss_share
        * rough_price
        / (effort * min(n_dates, TUNING.most_losing_dates)),
        n_pilot=TUNING.pilot_paths,
        n_boundary=per_round if n_dates > TUNING.close_dates else 0,
    )


def _global_paths(problem: Problem, features: Features | None) -> float:
    """The paths of hedged least squares, at an effort of 1."""
    controlled = shock_source(problem).count > 0
    if problem.switching:
        n = (
            TUNING.volume_paths
            * TUNING.volume_paths_by_dim(problem.dim)
            / math.sqrt(problem.n_dates)
        )
        n *= TUNING.volume_paths_by_moves(contract_levels(problem).moves(0).reached.size)
        if controlled:
            return n
        return n * TUNING.without_control
    n = TUNING.global_paths * TUNING.paths_by_decisions(problem.n_dates * problem.rights)
    if problem.rights > 1 and problem.dim < FEW_FEATURES and controlled:
        return n / TUNING.saved_by_control
    if features is None:
        return n * min(
            TUNING.learning_base + TUNING.learning_per_coordinate * problem.dim,
            TUNING.most_learning,
        )
    return n


def _widening(problem: Problem, features: Features | None) -> float:
    if not problem.dynamics.simulates:
        return 0.0
    if features is None:
        return TUNING.widen_network
    # A store's values grow with the price, and far paths would swamp its fit with their noise.
    if problem.switching:
        return TUNING.widen
    return TUNING.widen_far


def _hedged(problem: Problem, features: Features | None, effort: float) -> HedgedLeastSquares:
    """For a holder with levels, or without known `features`."""
    numbers = min(TUNING.numbers_held * TUNING.numbers_by_effort(effort), checks.MAX_STORED_NUMBERS)
    n_paths = affordable_paths(problem, _global_paths(problem, features) * effort, numbers)
    share = TUNING.steps_by_dates(problem.n_dates) * TUNING.steps_by_dim(problem.dim)
    n_steps = max(
        round(TUNING.training_steps * share * TUNING.steps_by_effort(effort)), TUNING.fewest_steps
    )
    widen = _widening(problem, features)
    return HedgedLeastSquares(RadialBasis(), n_paths, features, widen=widen, n_steps=n_steps)
