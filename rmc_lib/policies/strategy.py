"""When to exercise: one rule for each date (eqs. 2.7 and 2.11)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmc_lib.emulators.emulator import Surface
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.features.maps import Features, featured
from rmc_lib.problem.payoffs import is_built_in
from rmc_lib.problem.problem import BUILT_IN_MODELS, Problem
from rmc_lib.simulation.batches import Batches
from rmc_lib.support.arrays import Array, Indices, clamp


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """The fit for one date. Without a `surface` the rule is to continue.

    The surface maps `features` to the timing value, or to the continuation value if
    `fits_continuation`. A guarded rule has `bounds`, a low and a high row that hold the features
    near the design. `losses` has rows of (design size, integrated loss).
    """

    surface: Surface | None = None
    features: Features | None = None
    fits_continuation: bool = False
    bounds: Array | None = None
    batches: Batches | None = None
    losses: Array | None = None
    n_paths: int = 0

    def __repr__(self) -> str:
        return f"Rule({'continue' if self.surface is None else self.surface})"

    def inputs(self, problem: Problem, index: int, states: Array) -> Array:
        """What the surface reads at these states."""
        points = featured(self.features, problem, problem.dates[index], states)
        return points if self.bounds is None else clamp(points, self.bounds)

    def timing_value(self, problem: Problem, index: int, states: Array) -> Array:
        """The fitted gain from waiting, in the date's money; infinite without a surface."""
        if self.surface is None or not len(states):
            return np.full(len(states), np.inf)
        points = self.inputs(problem, index, states)
        if isinstance(self.surface, Posterior) and self.features is None:
            values = self.surface.mean(points)
        else:
            values = np.asarray(self.surface.predict(points))
            if values.shape != (len(states),) or np.isnan(values).any():
                raise ValueError(
                    f"the emulator must predict {len(states)} numbers without NaN, but on date "
                    f"{problem.dates[index]:.4g} gave shape {values.shape} with "
                    f"{np.isnan(values).sum()} NaN"
                )
        return values - problem.reward(states) if self.fits_continuation else values


def _waiting_floor(problem: Problem, index: int, states: Array) -> Array | float:
    """A sure lower bound on the continuation value: by Jensen, a convex payoff at the forward."""
    model: Any = problem.model
    payoff: Any = problem.payoff
    if type(model) not in BUILT_IN_MODELS or not is_built_in(payoff):
        return 0.0
    forward = np.exp((model.rate - model.dividend) * problem.steps[index + 1])
    if problem.discounts[index + 1] < 1 and np.all(payoff.sign * (forward - 1) <= 0):
        return 0.0  # The bound lies below the payoff everywhere, so it decides nothing.
    return problem.discounts[index + 1] * problem.reward(states * forward)


@dataclass(frozen=True, eq=False, repr=False)
class Strategy:
    """A rule for each date but the last, on which any positive payoff is taken."""

    problem: Problem
    rules: Sequence[Rule]

    def stopping_rows(self, index: int, states: Array, reward: Array) -> Indices:
        """The rows of `states` that exercise on date `index`: never one whose payoff is zero."""
        if index == len(self.rules):
            return (reward > 0).nonzero()[0]
        rule, problem = self.rules[index], self.problem
        floor = 0.0 if rule.bounds is None else _waiting_floor(problem, index, states)
        rows = (reward > floor).nonzero()[0]
        return rows[rule.timing_value(problem, index, states.take(rows, axis=0)) <= 0]
