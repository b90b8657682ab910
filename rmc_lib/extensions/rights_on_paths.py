"""Least squares for several rights, on one global set of paths.

With k rights, waiting earns the cash flows of k, and exercising earns the payoff and those of
k - 1 after the wait. So the paper's step applies as it stands to the difference of the two.
"""

from dataclasses import replace

import numpy as np

from rmc_lib.extensions.rights import ByRights, SharedFit, forced
from rmc_lib.methods.least_squares import DateStep, tsitsiklis_van_roy
from rmc_lib.methods.rules import DateRule, Rule, reach_of
from rmc_lib.problem.feature_map import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import Array
from rmc_lib.support.emulator import Emulator, FitsColumns


def ledger_width(problem: Problem) -> int:
    """The numbers that a ledger holds for each path."""
    return problem.rights * int(np.max(problem.next_allowed - np.arange(problem.n_dates)))


class RightsLedger:
    """What each path earns with each number of rights, in money of time 0.

    `ahead[i]`, of shape (rights, n), holds that from date i on, plus all that was `subtracted`.
    """

    def __init__(
        self, problem: Problem, last: Array, emulator: Emulator, features: Features | None
    ) -> None:
        self.problem = problem
        self.emulator = emulator
        self.features = features
        self.ahead = {problem.n_dates - 1: np.tile(last, (problem.rights, 1))}
        self.subtracted = np.zeros((problem.rights, len(last)))

    def _regress(self, index: int, states: Array, targets: Array) -> tuple[DateRule, Array]:
        """A rule for each row of `targets`, and the fitted values."""
        points = featured(self.features, self.problem, self.problem.dates[index], states)
        blank = Rule(None, self.features, True, n_paths=len(points), reach=reach_of(points))
        if shared := offered(self.emulator, FitsColumns):
            surface, fitted = shared.fit_columns(points, targets)
            return SharedFit(replace(blank, surface=surface)), fitted
        surfaces = [self.emulator.fit(points, target, None) for target in targets]
        fitted = np.array([surface.predict(points) for surface in surfaces])
        return ByRights(tuple(replace(blank, surface=surface) for surface in surfaces)), fitted

    def rule(self, step: DateStep, index: int, states: Array) -> DateRule:
        """Apply one date of a least-squares method to every number of rights."""
        problem = self.problem
        margins = self.ahead[index + 1] - self.subtracted
        after_use = np.zeros_like(margins)
        free = problem.next_allowed[index]
        if free < problem.n_dates:
            np.subtract(self.ahead[free][:-1], self.subtracted[:-1], out=after_use[1:])
        margins -= after_use
        alive = problem.alive(states)
        if step is tsitsiklis_van_roy and after_use.any() and alive.any():
            after_use[:, alive] = self._regress(index, states[alive], after_use[:, alive])[1]

        def regress(states: Array, targets: Array) -> tuple[DateRule, Array]:
            rule, fitted = self._regress(index, states, targets)
            fitted[forced(problem, index, np.arange(problem.rights) + 1)] = -np.inf
            return rule, fitted

        rule = step(problem, index, states, margins, regress)
        needed = problem.next_allowed[max(index - 1, 0)]
        self.ahead = {i: values for i, values in self.ahead.items() if i <= needed}
        margins += after_use
        margins += self.subtracted
        self.ahead[index] = margins
        return rule
