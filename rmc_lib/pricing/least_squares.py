"""The methods that run on one global set of paths: their settings, and their options."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import ClassVar

from rmc_lib.beyond.learning.timing import TimingLearner
from rmc_lib.beyond.learning.values import ValuePass
from rmc_lib.beyond.levels.backward import BackwardPass, ByRegression, Decide, decide_exercise
from rmc_lib.beyond.payoffs.moves import levels_of
from rmc_lib.designs.rules import DateRule, Features, Rules
from rmc_lib.kriging.emulator import Emulator
from rmc_lib.lsmc import longstaff_schwartz as lsmc
from rmc_lib.lsmc.polynomial import Polynomial
from rmc_lib.pricing.method import Method, Run
from rmc_lib.simulator.paths import check_storable, scenario_paths, stored_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Purpose, checks


@dataclass(frozen=True)
class GlobalPaths(Method):
    """A `date_step` of least squares on each date, all on one set of paths."""

    emulator: Emulator = field(default_factory=Polynomial)
    n_paths: int = 100_000
    features: Features | None = None
    _: KW_ONLY
    control: bool = False
    widen: float = 0.0

    date_step: ClassVar[lsmc.DateStep]

    def __post_init__(self) -> None:
        checks.offers("emulator", self.emulator, "fit")
        checks.number("widen", self.widen, 0)
        checks.field(self, "n_paths", checks.count, 2)

    def check(self, problem: Problem) -> None:
        """Refuse a `problem` that this method cannot fit, or whose paths need too much memory."""
        if self.control or self.widen:
            problem.needs_simulator("control" if self.control else "widen")
        if problem.dynamics.simulates:
            n = check_storable(problem, self.n_paths)
        else:
            n = len(problem.dynamics.given_paths(None))
        if not problem.stops_once:
            name = "n_paths x levels, or x rights x dates in a wait,"
            numbers = n * len(levels_of(problem).values)
            checks.within_limit(name, numbers, checks.MAX_STORED_NUMBERS, "use fewer paths")

    def start(self, problem: Problem, seed: int, paths: Array | None = None) -> PathRun:
        """Begin one fit of `problem` from `seed`, on `paths` (dates, n, dim) if they are given."""
        self.check(problem)
        if paths is None and not problem.dynamics.simulates:
            paths = scenario_paths(problem, held_out=False)
        return self._run(problem)(self, problem, seed, paths)

    def _run(self, problem: Problem) -> type[PathRun]:
        as_in_the_paper = problem.stops_once and not problem.has_income
        if as_in_the_paper and not (self.control or self.widen):
            return PathRun
        return _LevelsRun


class LongstaffSchwartz(GlobalPaths):
    """The Longstaff-Schwartz method, or least-squares Monte Carlo, which is the paper's baseline.

    On each date, it regresses the realised payoffs of the paths in the money on their states.

    Parameters
    ----------
    emulator : emulator, default Polynomial()
        The regression that fits the continuation value, such as `Polynomial` or `BouchardWarin`.
    n_paths : int, default 100_000
        The number of paths. With `Scenarios`, all those that are not held out are used instead.
    features : callable, optional
        A function from (problem, date, states) to an array of shape (n, k). The regression then
        uses these features in place of the state.
    control : bool, default False
        Whether to subtract a martingale control variate from the payoffs before they are regressed.
    widen : float, default 0
        How much to widen the distribution of the first step, as in `Probabilistic`.

    Examples
    --------
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
    >>> round(rmc.solve(put, rmc.LongstaffSchwartz(rmc.Polynomial(3))).price().value, 1)
    2.3
    """

    date_step = lsmc.longstaff_schwartz


class TsitsiklisVanRoy(GlobalPaths):
    """The method of Tsitsiklis and Van Roy, which regresses the next date's fitted values.

    Each fit feeds the one before, so the errors of the regression add up over the dates.

    Parameters
    ----------
    emulator : emulator, default Polynomial()
        The regression that fits the continuation value, such as `Polynomial` or `BouchardWarin`.
    n_paths : int, default 100_000
        The number of paths. With `Scenarios`, all those that are not held out are used instead.
    features : callable, optional
        A function from (problem, date, states) to an array of shape (n, k). The regression then
        uses these features in place of the state.
    control : bool, default False
        Whether to subtract a martingale control variate from the payoffs before they are regressed.
    widen : float, default 0
        How much to widen the distribution of the first step, as in `Probabilistic`.
    """

    date_step = lsmc.tsitsiklis_van_roy


class PathRun(Run):
    """The paper's backward pass, over `paths` (dates, n, dim): by default the method's own."""

    def __init__(
        self, method: GlobalPaths, problem: Problem, seed: int, paths: Array | None
    ) -> None:
        super().__init__(method)
        self.method = method
        self.problem = problem
        self.paths = self.begin(seed, paths)
        self.choices["n_paths"] = str(self.paths.shape[1])

    def begin(self, seed: int, paths: Array | None) -> Array:
        """Set out from the last date, and return the paths."""
        problem = self.problem
        if paths is None:
            paths = stored_paths(problem, problem.start, self.method.n_paths, seed, Purpose.FIT)
        reward = problem.reward(paths[-1], problem.maturity)
        self.cash_flows = reward * problem.discount(problem.n_dates - 1, paths[-1])
        return paths

    def rule(self, later: Rules, index: int, rng: Generator) -> DateRule:
        problem = self.problem
        method = self.method
        regress = lsmc.regression(problem, problem.dates[index], method.emulator, method.features)
        return type(method).date_step(problem, index, self.paths[index], self.cash_flows, regress)


class _LevelsRun(PathRun):
    """The pass for any other contract or option, which is beyond/levels/backward.py."""

    def begin(self, seed: int, paths: Array | None) -> Array:
        problem = self.problem
        method = self.method
        if method.control:
            self.use_control(problem, seed, method.widen)
        self.backward = BackwardPass(problem, self.control)
        carries_fit = type(method).date_step is lsmc.tsitsiklis_van_roy
        self.decide: Decide = ByRegression(problem, method.emulator, method.features, carries_fit)
        # A decision at time 0 needs the first move as the model makes it.
        return self._lay_paths(seed, paths, method.widen if problem.dates[0] > 0 else 0.0)

    def _lay_paths(self, seed: int, paths: Array | None, widen: float) -> Array:
        backward = self.backward
        if paths is None:
            backward.simulate(self.problem.start, self.method.n_paths, seed, Purpose.FIT, widen)
        else:
            backward.begin(paths)
        return backward.paths

    def rule(self, later: Rules, index: int, rng: Generator) -> DateRule:
        return self.backward.step_back(index, self.decide)


@dataclass(frozen=True)
class HedgedLeastSquares(LongstaffSchwartz):
    """Least squares whose control variate and values are learnt on its own paths.

    With `features`, the `emulator` fits the margin of waiting on them. Without, a network or a
    polynomial does, on the payoff and the state. A network takes `n_steps` of training a date.
    """

    _: KW_ONLY
    n_steps: int = 1000

    def _run(self, problem: Problem) -> type[PathRun]:
        return _HedgedRun


class _HedgedRun(_LevelsRun):
    """The same pass, which learns its own control variate and values as it goes."""

    method: HedgedLeastSquares
    backward: ValuePass

    def begin(self, seed: int, paths: Array | None) -> Array:
        problem = self.problem
        method = self.method
        self.backward = ValuePass(problem, problem.start, seed, method.n_steps)
        self.learner = TimingLearner(method.n_steps, seed)
        if problem.switching:
            self.decide = self.backward.by_values
        elif method.features is None:
            self.decide = partial(decide_exercise, problem, self.learner.fit)
        else:
            self.decide = ByRegression(problem, method.emulator, method.features)
        return self._lay_paths(seed, paths, method.widen)

    def rule(self, later: Rules, index: int, rng: Generator) -> DateRule:
        rule = super().rule(later, index, rng)
        if index == 0:
            self.control = self.values = self.backward.finish()
            self._describe_features()
        return rule

    def _describe_features(self) -> None:
        if self.problem.switching and self.backward.trainer:
            self.choices["features"] = "learnt by a network"
        if wins := self.learner.wins:
            counts = ", ".join(f"a {name} on {n}" for name, n in wins.items())
            self.choices["features"] = f"learnt from the payoff and the state, by {counts} dates"
            if self.problem.rights == 1:
                self.choices["emulator"] = "Kriging"
            else:
                self.choices["emulator"] = "the last layer"
