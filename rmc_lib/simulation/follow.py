"""Pathwise payoffs under exercise rules (eq. 2.8), with paths moved only while alive."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rmc_lib.problem.dynamics import Shocks
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.moves import move
from rmc_lib.support.arrays import Array, Indices, Mask

Mover = Callable[[int, Indices, Array], tuple[Array, Shocks | None]]
"""From a date index, the live paths' rows and their states to the next states and shocks."""


class Stopper(Protocol):
    """What a simulation needs to know of a policy's rules."""

    @property
    def problem(self) -> Problem: ...

    def stopping_rows(self, index: int, states: Array, reward: Array) -> Indices:
        """The rows of `states` that exercise a problem's only right on date `index`."""

    def exercising(self, index: int, states: Array, reward: Array, rights: Indices) -> Mask:
        """Whether each holder exercises, given `rights` (n, holders) that are free to use."""


class Control(Protocol):
    """A martingale that tracks the option's value."""

    def increment(
        self, index: int, states: Array, shocks: Shocks, rights: Indices | None = None
    ) -> Array:
        """Its change from `states` to date `index`, in that date's money, with the shape of
        `rights` if they are given. The mean is zero."""


class Holders(NamedTuple):
    """Several holders on each path: their `rights`, and the first date index on which each is
    `free` to use one. Both have shape (holders,) or (n, holders)."""

    rights: Indices
    free: Indices


@dataclass(frozen=True)
class Ending:
    """Paths that continue on date `index` end there, and are paid its `value`."""

    index: int
    value: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The discounted payoff and stopped martingale of each path, or of each holder on it.

    `exercises` counts those on each date.
    """

    payoff: Array
    martingale: Array
    exercises: Indices
    n_steps: int

    @property
    def controlled(self) -> Array:
        return self.payoff - self.martingale


def fresh(
    problem: Problem, rng: np.random.Generator, control: Control | None, since: float | None = None
) -> Mover:
    """Moves the live paths by new random numbers."""
    return lambda index, _, x: move(problem, index, x, rng, control is not None, since=since)


def common(problem: Problem, starts: Array, rng: np.random.Generator, shocks: bool) -> Mover:
    """Keeps stopped paths moving, so that runs from the same generator share their numbers."""
    streams = rng.spawn(problem.n_dates)

    def mover(index: int, alive: Indices, _: Array) -> tuple[Array, Shocks | None]:
        nonlocal starts
        starts, drivers = move(problem, index, starts, streams[index], shocks, everyone=True)
        return starts.take(alive, axis=0), drivers and drivers.take(alive)

    return mover


def counting(mover: Mover, lives: Indices) -> Mover:
    """Also adds each path's moves to its entry of `lives`."""

    def counted(index: int, alive: Indices, states: Array) -> tuple[Array, Shocks | None]:
        lives[alive] += 1
        return mover(index, alive, states)

    return counted


def replay(paths: Array) -> Mover:
    """Reads the moves from `paths` of shape (dates, n, dim)."""
    return lambda index, alive, _: (paths[index].take(alive, axis=0), None)


def follow(
    rules: Stopper,
    after: int | Indices,
    starts: Array,
    mover: Mover,
    control: Control | None = None,
    *,
    holders: Holders | None = None,
    ending: Ending | None = None,
    present: Array | None = None,
) -> Outcome:
    """Run paths from `starts` on date index `after` until they stop, in that date's money.

    `after` may be sorted indices, one for each path: later ones join the run as it reaches them.
    With several rights and no `holders`, one holder has them all. `present` replaces the
    problem's discount factors.
    """
    problem, n = rules.problem, len(starts)
    present = problem.present if present is None else present
    shape: tuple[int, ...] = (n,)
    if several := problem.rights > 1:
        given = holders or Holders(np.array([problem.rights]), np.array([0]))
        shape = (n, given.rights.shape[-1])
        left, free = (np.broadcast_to(part, shape).copy() for part in given)
    payoff, martingale = np.zeros(shape), np.zeros(shape)
    exercises, n_steps = np.zeros(problem.n_dates, dtype=np.int64), 0
    afters = np.broadcast_to(after, n)
    alive: Indices = np.arange(0)
    states, joined = starts[:0], 0
    for index in range(afters[0] + 1 if n else problem.n_dates, problem.n_dates):
        if joined < n and afters[joined] < index:
            first, joined = joined, n if afters[-1] < index else int(afters.searchsorted(index))
            new = np.arange(first, joined)
            alive, states = np.append(alive, new), np.vstack([states, starts[first:joined]])
        if not len(alive):
            if joined == n:
                break
            continue
        discount = present[index + 1]
        moved, shocks = mover(index, alive, states)
        rights = left[alive] if several else None
        if control is not None and shocks is not None:
            martingale[alive] += discount * control.increment(index, states, shocks, rights)
        states, n_steps = moved, n_steps + len(alive)
        reward = problem.reward(states, problem.dates[index])
        if rights is None:
            rows = rules.stopping_rows(index, states, reward)
            if not (len(rows) or problem.terms.mortal or ending):
                continue
        going = problem.alive(states)
        if rights is None:
            payoff[alive[rows]], going[rows] = discount * reward[rows], False
        else:
            usable = rights * (free[alive] <= index)
            rows, who = rules.exercising(index, states, reward, usable).nonzero()
            used = alive[rows], who
            payoff[used] += discount * reward[rows]
            left[used] -= 1
            free[used] = problem.reopens[index]
            going[rows] &= left[used[0]].any(axis=1)
        exercises[index] = len(rows)
        if not going.all():
            rows = going.nonzero()[0]
            alive, states = alive[rows], states.take(rows, axis=0)
        if ending is not None and index == ending.index and len(alive):
            payoff[alive] = discount * ending.value(states)
            break
    unit = present[np.add(after, 1)]
    unit = unit[:, None] if several and np.ndim(unit) else unit
    kept = (slice(None), 0) if several and holders is None else slice(None)
    return Outcome((payoff / unit)[kept], (martingale / unit)[kept], exercises, n_steps)


def waiting_against_exercise(
    problem: Problem, index: int | Indices, rights: int | Indices
) -> Holders:
    """Two holders: one who waits on date `index`, and one who has just used one of the `rights`."""
    reopens = problem.reopens[index]
    return Holders(
        np.stack([rights, np.subtract(rights, 1)], -1), np.stack([0 * reopens, reopens], -1)
    )
