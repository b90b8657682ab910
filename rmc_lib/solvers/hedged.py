"""The default method for a holder with levels, and for a state whose features must be learnt."""

from dataclasses import KW_ONLY, dataclass
from typing import cast

import numpy as np

from rmc_lib.learning.backward import ValuePass
from rmc_lib.learning.hedging import HedgedStep
from rmc_lib.learning.timing import PAYOFF_AND_STATE, Learnt, TimingLearner, kriged
from rmc_lib.learning.values import value_features
from rmc_lib.methods.rules import DateRule, Rule, Rules, reach_of
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.paths import scenario_paths
from rmc_lib.solvers.least_squares import LongstaffSchwartz, PathRun
from rmc_lib.solvers.run import Run
from rmc_lib.support.arrays import Array
from rmc_lib.support.streams import Purpose
from rmc_lib.switching.least_squares import as_fitted, column_regression, margins, rule_for_levels
from rmc_lib.switching.rules import MoveRule, SharedFit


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
