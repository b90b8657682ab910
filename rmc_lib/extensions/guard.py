"""The guard: never stop where waiting surely pays more."""

import numpy as np

from rmc_lib.features.resemblance import declared_twin
from rmc_lib.methods.rules import Rules
from rmc_lib.probing.laws import tested_forward
from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.frozen import once_each


@once_each
def _direction(problem: Problem) -> float:
    """1 for a payoff that is like a call, -1 for one like a put, and otherwise 0."""
    twin = None if problem.bound_payoff.sees_date else declared_twin(problem)
    return twin.sign if twin else 0.0


def waiting_floor(problem: Problem, index: int, states: Array) -> Array | None:
    """A sure lower bound on a single right's continuation value, if one is of any use.

    By Jensen's inequality, a convex payoff is worth at least its value at the forward.
    """
    plain = not problem.has_income and not problem.dynamics.discounting
    model = tested_forward(problem) if plain and problem.bound_payoff.convex else None
    growth = model.forward(problem.dates[index], problem.steps[index + 1]) if model else None
    if growth is None:
        return None
    discount = problem.discounts[index + 1]
    direction = _direction(problem)
    if direction and discount < 1 and np.all(direction * (growth - 1) <= 0):
        return None  # The bound lies below the payoff everywhere.
    factors = np.ones(problem.dim)
    factors[: problem.n_assets] = growth
    return discount * problem.reward(states * factors, problem.dates[index + 1])


def worth_asking(problem: Problem, index: int, states: Array, reward: Array) -> Indices:
    """The rows that face a decision, less those in which waiting surely pays more."""
    deciding = problem.deciding(states, reward)
    guarded = index < problem.n_dates - 1 and problem.stops_once
    floor = waiting_floor(problem, index, states) if guarded else None
    return (deciding if floor is None else deciding & (reward > floor)).nonzero()[0]


class GuardedRules(Rules):
    """Rules of which those that have `bounds` are overruled where waiting surely pays more."""

    def deciding_rows(self, index: int, states: Array, reward: Array) -> Indices:
        single = self.problem.stops_once and index < len(self.by_date)
        if single and self.by_date[index].at(1).bounds is not None:
            return worth_asking(self.problem, index, states, reward)
        return super().deciding_rows(index, states, reward)
