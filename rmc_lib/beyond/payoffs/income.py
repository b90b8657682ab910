"""What a contract pays other than by exercise: income on each date, and rebates."""

import math
from functools import partial

import numpy as np

from rmc_lib.simulator.payoff_adapter import BoundPayoff
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, checks, once_each


def _fixed_amount(amount: float, prices: Array) -> Array:
    return np.full(len(prices), amount)


@once_each
def bound_income(problem: Problem) -> BoundPayoff | None:
    """A problem's income, bound to its dates."""
    income = problem.income
    if income is None:
        return None
    if not callable(income):
        income = partial(_fixed_amount, checks.number("income", income))
    bound = BoundPayoff(income, problem.bound_payoff.context)
    bound.role = "income"
    if bound.blocks:
        raise ValueError("income cannot keep a memory of its own: put it in the model's state")
    return bound


def earnings(problem: Problem, index: int, states: Array) -> Array:
    """The income and any rebate of a holder who reaches these `states` on date `index`."""
    t = problem.dates[index]
    memory = problem.memory(states)
    earned = np.zeros(len(states))
    if income := bound_income(problem):
        paid = income.pay(problem.prices(states), t, memory)
        earned += np.where(problem.alive(states), paid, 0.0)

    # A rebate is due at the time of the hit, and earns interest until this date.
    if index:
        since = problem.dates[index - 1]
    else:
        since = -math.inf
    for amounts, times in problem.bound_payoff.rebates(memory, since, t):
        for hit in np.unique(times[amounts > 0]).tolist():
            rows = times == hit
            growth = problem.discount_at(hit, states[rows]) / problem.discount(index, states[rows])
            earned[rows] += amounts[rows] * growth
    return earned
