"""What a policy works out once from its rules, and uses to answer every question."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from rmc_lib.beyond.control.variate import Control, ControlVariate
from rmc_lib.beyond.extensions.follow import tried
from rmc_lib.beyond.extensions.options import GuardedRules
from rmc_lib.beyond.learning.values import Values, learn_control, learn_values
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.beyond.payoffs.moves import contract_levels
from rmc_lib.beyond.risk.tails import Tails, tails_of
from rmc_lib.beyond.tuning import TUNING
from rmc_lib.designs.rules import DateRule, Rules
from rmc_lib.simulator.paths import scenario_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, ArrayLike, Indices, checks


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A policy's rules, with its control variate and its values, which are learnt on first use.

    A method may have learnt either on the way, as the `fitted_control` and the `fitted_values`.
    """

    problem: Problem
    by_date: tuple[DateRule, ...]
    seed: int
    choices: dict[str, str]
    n_simulations: int
    fitted_control: ControlVariate | Values | None
    fitted_values: Values | None

    @cached_property
    def rules(self) -> Rules:
        """The holder who follows the rules of all the dates."""
        return GuardedRules(self.problem, self.by_date)

    @property
    def on_budget(self) -> bool:
        """Whether the fit had a stated budget of simulations."""
        return "budget" in self.choices

    def _learn_control(self, start: Array) -> ControlVariate | Values | None:
        """A fit on a budget is followed by about as few pilots as it had paths."""
        if not self.on_budget:
            return learn_control(self.problem, start, self.seed)
        pilots = max(self.n_simulations / self.problem.n_dates, TUNING.fewest_pilots_on_budget)
        return learn_control(self.problem, start, self.seed, most_pilots=pilots)

    @cached_property
    def control_variate(self) -> ControlVariate | Values | None:
        """The martingale that is subtracted from the paths, or None if the model has no shocks."""
        problem = self.problem
        learnt = self.fitted_control or self._learn_control(problem.start)
        if not shock_source(problem).count:
            return None
        return learnt

    @cached_property
    def values(self) -> Values:
        """What each level is worth under this policy."""
        problem = self.problem
        return self.fitted_values or learn_values(problem, problem.start, self.seed, self.rules)

    @cached_property
    def tails(self) -> Tails:
        """What the policy earns on rare paths."""
        return tails_of(self.rules, self.control(0))

    @cached_property
    def held_out(self) -> Array | None:
        """The `Scenarios` that the fit did not see; None if the model can simulate."""
        if self.problem.dynamics.simulates:
            return None
        return scenario_paths(self.problem, held_out=True)

    @property
    def usual_loss(self) -> float:
        """The share of a price that a fit of this kind may lose, even where it had data."""
        if self.choices.get("method", "").startswith("Auto") and not self.on_budget:
            return 3e-4
        return 5e-3

    def control(self, seed: int, start: Array | None = None) -> Control | None:
        """The control variate at its best weight, for paths from the problem's or another start."""
        if start is None or np.array_equal(start, self.problem.start):
            return tried(self.rules, self.problem.start, self.control_variate, seed)
        learnt = self._learn_control(start)
        return tried(self.rules, start, learnt, seed)

    def rights(self, rights: int | None) -> int:
        """A checked number of rights; by default all."""
        if rights is None:
            return self.problem.rights
        left = checks.count("rights", rights)
        return checks.within_limit("rights", left, self.problem.rights, "solve a problem with more")

    def levels(self, n: int, rights: int | None, level: ArrayLike | None) -> Indices:
        """The number of each of `n` holders' level."""
        if not self.problem.switching:
            stated = rights if level is None else level
            return np.full(n, self.rights(cast(int | None, stated)))
        if rights is not None:
            raise ValueError("this contract has levels, and not rights: give `level`")
        levels = contract_levels(self.problem)
        if level is None:
            return np.full(n, levels.start)
        numbers = levels.numbers("level", level)
        if np.size(numbers) not in (1, n):
            raise ValueError(f"level must be one number, or one for each of the {n} states")
        return np.resize(numbers, n)
