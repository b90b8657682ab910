"""Pathwise payoffs (eq. 2.8), with paths moved only until they stop."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Indices

Mover = Callable[[int, Indices, Array], Array]
"""From a date index, the numbers of the live paths and their states, to their next states."""


class Settlement(NamedTuple):
    """One date's outcome: the rows that are `paid`, their `cash`, and the rows that `ended`."""

    paid: Indices
    cash: Array
    ended: Indices


class Holder(Protocol):
    """The holder of a contract, who decides on each date. In the paper, that is `Rules`."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one path's payoff, which is () unless several holders share each path."""

    def settle(self, index: int, paths: Indices, states: Array) -> Settlement:
        """Decide what happens on date `index` to the live `paths`, which are in these `states`."""


class Rollout(NamedTuple):
    """The result of a rollout: each path's `payoffs`, and its number of one-step simulations."""

    payoffs: Array
    steps: Indices


def discounts_on(problem: Problem, index: int | Indices, states: Array) -> Array | float:
    """Return `problem.discount` for one date index, or for sorted ones with one for each row."""
    if not np.ndim(index):
        return problem.discount(int(index), states)
    discounts = np.empty(len(states))
    dates, firsts = np.unique(index, return_index=True)
    for own, first, stop in zip(dates.tolist(), firsts, [*firsts[1:], None], strict=True):
        discounts[first:stop] = problem.discount(own, states[first:stop])
    return discounts


def rollout(
    problem: Problem, holder: Holder, mover: Mover, after: int | Indices, starts: Array
) -> Rollout:
    """Run paths from `starts` on date `after` until they end, and discount to that date.

    `after` may also be sorted indices, one for each path: later ones join as the run reaches them.
    """
    afters = np.broadcast_to(after, len(starts))
    payoffs = np.zeros((len(starts), *holder.shape))
    ends = np.full(len(starts), problem.n_dates - 1)
    live: Indices = np.arange(0)
    states = starts[:0]
    joined = 0
    for index in range(afters[0] + 1 if len(starts) else problem.n_dates, problem.n_dates):
        if joined < len(starts):
            if afters[-1] < index:
                begun = len(starts)
            else:
                begun = int(afters.searchsorted(index))
            live = np.append(live, np.arange(joined, begun))
            states = np.vstack([states, starts[joined:begun]])
            joined = begun
        if not len(live):
            continue
        states = mover(index, live, states)
        paid, cash, ended = holder.settle(index, live, states)
        if len(paid):
            payoffs[live[paid]] += (cash.T * problem.discount(index, states[paid])).T
        if len(ended):
            ends[live[ended]] = index
            going = np.ones(len(live), dtype=bool)
            going[ended] = False
            live = live[going]
            states = states.compress(going, axis=0)
    return Rollout((payoffs.T / discounts_on(problem, after, starts)).T, ends - afters)
