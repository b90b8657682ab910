"""The methods that run on one global set of paths: their settings, and their options."""

from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, cast

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.learning.hedging import HedgedStep
from rmc_lib.beyond.learning.timing import PAYOFF_AND_STATE, Learnt, TimingLearner, kriged
from rmc_lib.beyond.learning.value_pass import ValuePass
from rmc_lib.beyond.learning.values import value_features
from rmc_lib.beyond.levels.backward import as_fitted, column_regression, margins, rule_for_levels
from rmc_lib.beyond.levels.holders import MoveRule, SharedFit
from rmc_lib.beyond.levels.ledger import best_moves, carried_back, check_ledger, final_values
from rmc_lib.beyond.models.shocks import Shocks, move_with_shocks
from rmc_lib.designs.rules import DateRule, Features, Rule, Rules, reach_of
from rmc_lib.kriging.emulator import Emulator
from rmc_lib.lsmc.longstaff_schwartz import (
    DateStep,
    longstaff_schwartz,
    regression,
    tsitsiklis_van_roy,
)
from rmc_lib.lsmc.polynomial import Polynomial
from rmc_lib.pricing.run import Method, Run
from rmc_lib.simulator.paths import (
    block_size,
    check_storable,
    move,
    move_widely,
    scenario_paths,
    stored_paths,
    widenings,
)
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, blocks
from rmc_lib.support.records import assign
from rmc_lib.support.streams import Purpose
from rmc_lib.support.threads import in_threads


@dataclass(frozen=True)
class GlobalPaths(Method):
    """A `date_step` of least squares on each date, all on one set of paths."""

    emulator: Emulator = field(default_factory=Polynomial)
    n_paths: int = 100_000
    features: Features | None = None
    _: KW_ONLY
    control: bool = False
    widen: float = 0.0

    date_step: ClassVar[DateStep]

    def __post_init__(self) -> None:
        checks.offers("emulator", self.emulator, "fit")
        checks.number("widen", self.widen, 0)
        assign(self, n_paths=checks.count("n_paths", self.n_paths, 2))

    def check(self, problem: Problem) -> None:
        """Refuse at once a `problem` whose paths would not fit in memory, or that cannot work."""
        if self.control or self.widen:
            problem.needs_simulator("control" if self.control else "widen")
        if problem.dynamics.simulates:
            n = check_storable(problem, self.n_paths)
        else:
            n = len(problem.dynamics.given_paths(None))
        check_ledger(problem, n)

    def start(self, problem: Problem, seed: int, paths: Array | None = None) -> "PathRun":
        """Begin one fit of `problem` from `seed`, on `paths` (dates, n, dim) if they are given."""
        self.check(problem)
        return (PathRun if problem.stops_once else _LevelsRun)(self, problem, seed, paths)


class LongstaffSchwartz(GlobalPaths):
    """Least squares on the realised payoffs of the paths in the money: the paper's baseline.

    Parameters
    ----------
    emulator : emulator, default Polynomial()
        Fits the continuation value.
    n_paths : int, default 100_000
        Paths from time 0. `Scenarios` give all of theirs that are not held out instead.
    features : callable, optional
        Regress on this map from (problem, date, states) to shape (n, k), and not on the state.
    control : bool, default False
        Subtract a martingale control variate from the payoffs that are regressed.
    widen : float, default 0
        Spread the first move, as `Probabilistic` does.

    Examples
    --------
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
    >>> round(rmc.solve(put, rmc.LongstaffSchwartz(rmc.Polynomial(3))).price().value, 1)
    2.3
    """

    date_step = longstaff_schwartz


class TsitsiklisVanRoy(GlobalPaths):
    """Least squares on the next date's fitted values, so that errors add up over the dates.

    Parameters
    ----------
    emulator : emulator, default Polynomial()
        Fits the continuation value.
    n_paths : int, default 100_000
        Paths from time 0. `Scenarios` give all of theirs that are not held out instead.
    features : callable, optional
        Regress on this map from (problem, date, states) to shape (n, k), and not on the state.
    control : bool, default False
        Subtract a martingale control variate from the payoffs that are regressed.
    widen : float, default 0
        Spread the first move, as `Probabilistic` does.
    """

    date_step = tsitsiklis_van_roy


class PathRun(Run):
    """A backward pass over `paths` of shape (dates, n, dim): by default the method's own."""

    def __init__(
        self, method: GlobalPaths, problem: Problem, seed: int, paths: Array | None = None
    ) -> None:
        super().__init__(method)
        self.method = method
        self.problem = problem
        self.shocks: dict[tuple[int, int], Shocks | None] = {}
        self.paths = self._own_paths(seed) if paths is None else paths
        self.choices["n_paths"] = str(self.paths.shape[1])
        states = self.paths[-1]
        self.earned = best_moves(
            problem, problem.n_dates - 1, states, final_values(problem, states)
        )
        self.cash_flows = self.earned[-1] * problem.discount(problem.n_dates - 1, states)

    def _own_paths(self, seed: int) -> Array:
        problem, method = self.problem, self.method
        if not problem.dynamics.simulates:
            return scenario_paths(problem, held_out=False)
        if method.control:
            self.use_control(problem, seed, method.widen)
        self.n_steps += method.n_paths * problem.n_dates
        mover = self._move if self.control or method.widen else None
        return stored_paths(problem, problem.start, method.n_paths, seed, Purpose.FIT, mover)

    def _move(self, block: int, index: int, states: Array, rng: np.random.Generator) -> Array:
        """Widens the first move, and keeps the shocks of the later ones for the control."""
        problem = self.problem
        if index == 0 and self.method.widen:
            scales = [group[0] for group in widenings(problem, self.method.widen)]
            groups = zip(np.array_split(states, len(scales)), scales, strict=True)
            return np.vstack([move_widely(problem, 0, x, rng, s) for x, s in groups if len(x)])
        if index == 0 or not self.control:
            return move(problem, index, states, rng)
        states, self.shocks[block, index] = move_with_shocks(problem, index, states, rng)
        return states

    def _gains(self, control: Control, index: int) -> Array:
        """The martingale's move to date `index` in money of the date before, (levels, n)."""
        problem = self.problem
        parts = blocks(self.paths.shape[1], block_size(problem))
        every = np.arange(len(problem.levels.values))

        def gains(block: int) -> Array:
            states = self.paths[index - 1, parts[block]]
            shocks = cast(Shocks, self.shocks.pop((block, index)))
            levels = np.broadcast_to(every, (len(states), len(every)))
            return control.increment(index, states, shocks, levels).T * problem.alive(states)

        return problem.discounts[index] * np.hstack(list(in_threads(gains, range(len(parts)))))

    def rule(self, later: Rules, index: int, rng: np.random.Generator) -> DateRule:
        problem, method = self.problem, self.method
        states, following = self.paths[index : index + 2]
        if problem.has_income:
            earned = problem.earnings(index + 1, following)
            self.cash_flows += problem.discount(index + 1, following) * earned
        if self.control:
            gains = self._gains(self.control, index + 1)[1]
            self.cash_flows -= problem.discount(index, states) * gains
        regress = regression(problem, problem.dates[index], method.emulator, method.features)
        return type(method).date_step(problem, index, states, self.cash_flows, regress)


class _LevelsRun(PathRun):
    """The same pass for every level at once. `earned` is in money of the date reached."""

    def rule(self, later: Rules, index: int, rng: np.random.Generator) -> DateRule:
        problem, method = self.problem, self.method
        states = self.paths[index]
        realised = carried_back(problem, index + 1, states, self.paths[index + 1], self.earned)
        if self.control:
            realised -= self._gains(self.control, index + 1)
        regress = column_regression(problem, problem.dates[index], method.emulator, method.features)
        if type(method).date_step is tsitsiklis_van_roy and (alive := problem.alive(states)).any():
            realised[:, alive] = regress(states[alive], realised[:, alive])[1]
        rule, fitted = rule_for_levels(problem, index, states, realised, regress)
        self.earned = best_moves(problem, index, states, fitted, realised)
        return rule


@dataclass(frozen=True)
class HedgedLeastSquares(LongstaffSchwartz):
    """Least squares whose control variate and values are learnt on its own paths.

    With `features`, the `emulator` fits the margin of waiting on them. Without, a network or a
    polynomial does, on the payoff and the state. A network takes `n_steps` of training a date.
    """

    _: KW_ONLY
    n_steps: int = 1000

    def start(self, problem: Problem, seed: int, paths: Array | None = None) -> "HedgedRun":
        self.check(problem)
        return HedgedRun(self, problem, seed, paths)


class HedgedRun(PathRun):
    """Makes each date's rule as the backward pass reaches it."""

    def __init__(
        self, method: HedgedLeastSquares, problem: Problem, seed: int, paths: Array | None
    ) -> None:
        Run.__init__(self, method)
        self.method = method
        self.problem = problem
        self.backward = ValuePass(
            problem, seed, Purpose.FIT, method.n_steps, value_features(problem)
        )
        if problem.dynamics.simulates:
            self.backward.simulate(problem.start, method.n_paths, method.widen)
            self.n_steps = method.n_paths * problem.n_dates
        else:
            self.backward.begin(
                problem.start, scenario_paths(problem, False) if paths is None else paths
            )
        self.paths = self.backward.paths
        self.choices["n_paths"] = str(self.paths.shape[1])
        self.learner = TimingLearner(problem, method.n_steps, seed)
        self.latest: DateRule = Rule()
        if self.backward.trainer and problem.switching:
            self.choices["features"] = "learnt by a network"

    def _learnt(self, index: int, states: Array, realised: Array, fitted: Array) -> Array:
        problem = self.problem
        reward = problem.reward(states, problem.dates[index])
        rows = problem.deciding(states, reward).nonzero()[0]
        stops = np.zeros((problem.rights, len(states)), dtype=bool)
        self.latest = Rule()
        if len(rows):
            states, reward = states[rows], reward[rows]
            timing, guide = (
                margins(problem, index, x[:, rows]) - reward for x in (realised, fitted)
            )
            points = np.column_stack([reward, states])
            surface = self.learner.fit(points, timing, guide)
            learnt = surface.table(points)
            stops[:, rows] = learnt <= 0
            rule = Rule(surface, PAYOFF_AND_STATE, n_paths=len(rows), reach=reach_of(points))
            self.latest = SharedFit(rule)
            if problem.rights == 1:
                self.latest = kriged(
                    Learnt(surface, reach_of(points)), states, learnt[0], timing[0]
                )
            counts = ", ".join(f"a {name} on {n}" for name, n in self.learner.wins.items())
            self.choices["features"] = f"learnt from the payoff and the state, by {counts} dates"
            self.choices["emulator"] = "Kriging" if problem.rights == 1 else "the last layer"
        return as_fitted(problem, stops)

    def _decide(self, index: int, states: Array, realised: Array, fitted: Array) -> Array:
        problem, method, values = self.problem, self.method, self.backward.values
        step = cast(HedgedStep, values.steps[index + 1])
        if problem.switching:
            rule = Rule(step.surface, values.features, True, n_paths=len(states), reach=step.reach)
            self.latest = MoveRule((rule,))
            return fitted
        if method.features is None:
            return self._learnt(index, states, realised, fitted)
        regress = column_regression(problem, problem.dates[index], method.emulator, method.features)
        self.latest, fitted = rule_for_levels(problem, index, states, realised, regress)
        return fitted

    def rule(self, later: Rules, index: int, rng: np.random.Generator) -> DateRule:
        self.backward.step_back(index, self._decide)
        if index == 0:
            self.control = self.backward.finish()
        return self.latest
