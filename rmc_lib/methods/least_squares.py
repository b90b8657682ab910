"""Regression on one global set of paths."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from rmc_lib.control.variate import learn_control, pilot_size
from rmc_lib.emulators.emulator import Emulator
from rmc_lib.emulators.polynomial import Polynomial
from rmc_lib.methods.backward import Run
from rmc_lib.methods.rules import ByRights, DateRule, Rule, Rules, SharedFit, reach_of
from rmc_lib.problem.dynamics import Shocks
from rmc_lib.problem.features import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.paths import block_size, check_storable, scenario_paths, stored_paths
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign, blocks
from rmc_lib.support.streams import Purpose
from rmc_lib.support.threads import in_threads


@dataclass(frozen=True)
class GlobalPaths:
    """`n_paths` paths from time 0, or all those of `Scenarios` that are not held out.

    control: subtract a martingale control variate from the payoffs that are regressed.
    widen: spread the first move, as `Probabilistic` does.
    """

    emulator: Emulator = field(default_factory=Polynomial)
    n_paths: int = 100_000
    features: Features | None = None
    _: KW_ONLY
    control: bool = False
    widen: float = 0.0

    by_value = False

    def __post_init__(self) -> None:
        checks.offers("emulator", self.emulator, "fit")
        checks.number("widen", self.widen, 0)
        assign(self, n_paths=checks.count("n_paths", self.n_paths, 2))

    def check(self, problem: Problem) -> None:
        """Refuse at once what would not fit in memory, or cannot work."""
        if not problem.dynamics.simulates:
            if self.control or self.widen:
                problem.needs_simulator("control" if self.control else "widen")
            n = len(problem.model.paths)
        else:
            n = check_storable(problem, self.n_paths)
        held = int(np.max(problem.reopens - np.arange(problem.n_dates))) * (problem.rights > 1)
        name = "n_paths x rights x dates in a wait"
        checks.within_limit(name, n * problem.rights * held, checks.MAX_STORED_NUMBERS, "use fewer")

    def start(self, problem: Problem, seed: int) -> "PathRun":
        self.check(problem)
        if not problem.dynamics.simulates:
            return PathRun(self, problem, scenario_paths(problem, held_out=False))
        control = learn_control(problem, problem.start, seed, self.widen) if self.control else None
        shocks: list[list[Shocks | None]] | None = [] if control else None
        paths = stored_paths(
            problem, problem.start, self.n_paths, seed, Purpose.FIT, widen=self.widen, shocks=shocks
        )
        run = PathRun(self, problem, paths)
        if control and shocks:
            run.control, run.shocks = control, shocks
            run.n_steps += pilot_size(problem) * problem.n_dates
        return run


class LongstaffSchwartz(GlobalPaths):
    """Regresses the realised payoffs of the paths that are in the money."""


class TsitsiklisVanRoy(GlobalPaths):
    """Regresses the next date's fitted value on all paths, so errors add up over the dates."""

    by_value = True


def _of_paths(values: Array, rows: Any) -> Array:
    return values if isinstance(rows, slice) else values.take(rows, axis=1)


class PathRun(Run):
    """A backward pass over `paths` of shape (dates, n, dim).

    `ahead[i]`, of shape (rights, n), is what each path earns from date i on with each number of
    rights. It is in money of time 0, and less the martingale's moves after that date, plus
    `behind`: the martingale's moves after the date that the pass has reached.
    """

    def __init__(self, method: GlobalPaths, problem: Problem, paths: Array) -> None:
        super().__init__(method)
        self.method, self.problem, self.paths = method, problem, paths
        self.shocks: list[list[Shocks | None]] = []
        last = problem.present[-1] * problem.reward(paths[-1], problem.maturity)
        self.ahead = {problem.n_dates - 1: np.tile(last, (problem.rights, 1))}
        self.behind: Any = 0.0
        self.n_steps = paths.shape[0] * paths.shape[1] * problem.dynamics.simulates
        self.choices["n_paths"] = str(paths.shape[1])

    def _gains(self, index: int) -> Array:
        """The martingale's move to date `index`, of shape (rights, n)."""
        problem, parts = self.problem, blocks(self.paths.shape[1], block_size(self.problem))

        def gains(block: int) -> Array:
            states, shocks = self.paths[index - 1, parts[block]], self.shocks[block].pop()
            assert self.control is not None and shocks is not None
            return self.control.by_rights(index, states, shocks) * problem.alive(states)

        return problem.present[index + 1] * np.hstack(list(in_threads(gains, range(len(parts)))))

    def _fit(self, points: Array, targets: Array) -> tuple[DateRule, Array]:
        """A rule for each row of `targets`, and the fitted values."""
        emulator: Any = self.method.emulator
        reach = reach_of(points)

        def rule(surface: Any) -> Rule:
            return Rule(surface, self.method.features, True, n_paths=len(points), reach=reach)

        if len(targets) > 1 and hasattr(emulator, "fit_columns"):
            surface, fitted = emulator.fit_columns(points, targets)
            return SharedFit(rule(surface)), fitted
        surfaces = [emulator.fit(points, target, None) for target in targets]
        fitted = np.array([surface.predict(points) for surface in surfaces])
        rules = tuple(map(rule, surfaces))
        return rules[0] if len(rules) == 1 else ByRights(rules), fitted

    def rule(self, later: Rules, index: int, rng: np.random.Generator) -> DateRule:
        problem, states, by_value = self.problem, self.paths[index], self.method.by_value
        date, unit, reopens = (
            problem.dates[index],
            problem.present[index + 1],
            problem.reopens[index],
        )
        if self.control:
            self.behind = self.behind + self._gains(index + 1)
        values = self.ahead[index + 1] - self.behind
        reward = problem.reward(states, date)
        deciding = problem.deciding(states, reward)
        rows: Any = (problem.alive(states) if by_value else deciding).nonzero()[0]
        rule: DateRule = Rule()
        if len(rows):
            rows = slice(None) if len(rows) == len(states) else rows
            waiting, reward = _of_paths(values, rows), reward[rows]
            used = np.zeros_like(waiting)
            if problem.rights > 1 and reopens < problem.n_dates:
                fewer = values if reopens == index + 1 else self.ahead[reopens] - self.behind
                used[1:] = _of_paths(fewer[:-1], rows)
            chosen = states if isinstance(rows, slice) else states.take(rows, axis=0)
            points = featured(self.method.features, problem, date, chosen)
            rule, margin = self._fit(points, (waiting - used) / unit)
            if by_value:
                used = unit * self._fit(points, used / unit)[1] if used.any() else used
                waiting = used + unit * margin
            forced = later.forced(index, np.arange(1, problem.rights + 1))[:, None]
            stopping = ((margin <= reward) | forced) & deciding[rows]
            values[:, rows] = np.where(stopping, used + unit * reward, waiting)
        needed = problem.reopens[max(index - 1, 0)] if problem.rights > 1 else index
        self.ahead = {i: v for i, v in self.ahead.items() if i <= needed}
        self.ahead[index] = values + self.behind if self.control else values
        return rule
