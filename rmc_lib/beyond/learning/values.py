"""Every level's value in every state, and the control variate that comes with it."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from rmc_lib.beyond.features.maps import Joined, Reward, State, with_reward
from rmc_lib.beyond.features.suggest import own_features, suggest, whole_state
from rmc_lib.beyond.learning.hedging import FEW_FEATURES, HedgedStep
from rmc_lib.beyond.learning.instruments import Instruments
from rmc_lib.beyond.levels.ledger import best_moves, carried_back, final_values
from rmc_lib.beyond.models.shocks import Shocks
from rmc_lib.designs.rules import Features, featured
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.records import stored

# With more coordinates than this, a known payoff's own features stand in for the state.
_MOST_INPUTS = 20


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Values:
    """For each step that takes time, a fit on the `features` of the state before it.

    Values are in money of the date before the step, or of time 0 for the first.
    """

    problem: Problem
    features: Features
    instruments: Instruments | None
    steps: list[HedgedStep | None]

    def points(self, index: int, states: Array) -> Array:
        """The features of states on date `index`, or at time 0 for an index of -1."""
        date = self.problem.dates[index] if index > START else 0.0
        return featured(self.features, self.problem, date, states)

    def continuation(self, index: int, states: Array) -> Array:
        """The value (levels, n) of leaving date `index` at each level."""
        if index + 1 == self.problem.n_dates:
            return final_values(self.problem, states)
        step = cast(HedgedStep, self.steps[index + 1])
        return step.surface.table(self.points(index, states))

    def arriving(self, index: int, before: Array, states: Array) -> Array:
        """The value (levels, n) of reaching date `index` from `before`, in the earlier money."""
        values = best_moves(self.problem, index, states, self.continuation(index, states))
        return carried_back(self.problem, index, before, states, values)

    def combined_gains(self, index: int, states: Array, shocks: Shocks) -> tuple[Array, Array]:
        """The loadings and the gains whose product is each level's martingale move."""
        step = cast(HedgedStep, self.steps[index])
        instruments = cast(Instruments, self.instruments)
        points = self.points(index - 1, states)
        return step.loadings, step.gains(points, instruments.values(instruments.summary(shocks)))

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        """The martingale's change from `states` to date `index`, in that date's money."""
        loadings, gains = self.combined_gains(index, states, shocks)
        gains /= self.problem.discounts[index]
        if levels is None:
            return loadings[self.problem.levels.start] @ gains
        return (
            np.einsum("iha,ai->ih", loadings[levels], gains) * self.problem.levels.running[levels]
        )


def value_features(problem: Problem) -> Features:
    """The payoff and all else that the value may depend on."""
    known = suggest(problem)
    if known is None:
        few = problem.dim < FEW_FEATURES
        return Joined([whole_state(problem), Reward()] if few else [Reward(), State()])
    if own_features(problem):
        return Joined(
            [known.features, Reward()]
            if problem.dynamics.discounting
            else [Reward(), known.features, State()]
        )
    if problem.dim == 1 and problem.income is not None:  # The value then grows with the price.
        return Joined([known.features, State()])
    if problem.dim < FEW_FEATURES:
        return with_reward(known.features if problem.n_assets == 1 else whole_state(problem))
    return Joined(
        [Reward(), known.control_features, *([State()] if problem.dim <= _MOST_INPUTS else [])]
    )
