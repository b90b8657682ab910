"""Pathwise payoffs under an exercise strategy (eq. 2.8), with paths moved only while alive."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.paths import move
from rmc_lib.support.arrays import Array, Indices

Mover = Callable[[int, Indices, Array], tuple[Array, Array | None]]
"""From a date index, the live paths' rows and their states to the next states and shocks."""


class Stopper(Protocol):
    """What a simulation needs to know of a strategy."""

    @property
    def problem(self) -> Problem: ...

    def stopping_rows(self, index: int, states: Array, reward: Array) -> Indices:
        """The rows of `states` that exercise on date `index`."""


class Control(Protocol):
    """A martingale that tracks the option's value."""

    def increment(self, index: int, states: Array, shocks: Array) -> Array:
        """Its change from `states` to date `index`, in that date's money. The mean is zero."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """For each path: the discounted payoff, the stopped martingale, and the date of exercise.

    The date is an index, and equals the number of dates for a path that expires worthless.
    """

    payoff: Array
    martingale: Array
    date: Indices
    n_steps: int

    @property
    def controlled(self) -> Array:
        return self.payoff - self.martingale


def fresh(problem: Problem, rng: np.random.Generator, control: Control | None) -> Mover:
    """Moves the live paths by new random numbers."""
    return lambda index, _, states: move(problem, index, states, rng, control is not None)


def follow(
    strategy: Stopper, after: int, states: Array, mover: Mover, control: Control | None = None
) -> Outcome:
    """Run paths from `states` on date index `after` until they stop, in that date's money."""
    problem = strategy.problem
    n = len(states)
    payoff, martingale, date = np.zeros(n), np.zeros(n), np.full(n, problem.n_dates)
    alive: Indices = np.arange(n)
    discount, n_steps = 1.0, 0
    for index in range(after + 1, problem.n_dates):
        discount *= problem.discounts[index]
        moved, shocks = mover(index, alive, states)
        if control is not None and shocks is not None:
            martingale[alive] += discount * control.increment(index, states, shocks)
        states = moved
        n_steps += len(alive)
        reward = problem.reward(states)
        stopping = strategy.stopping_rows(index, states, reward)
        if len(stopping):
            rows = alive[stopping]
            payoff[rows] = discount * reward[stopping]
            date[rows] = index
            if len(stopping) == len(alive):
                break
            going = (date[alive] > index).nonzero()[0]
            alive, states = alive[going], states.take(going, axis=0)
    return Outcome(payoff, martingale, date, n_steps)
