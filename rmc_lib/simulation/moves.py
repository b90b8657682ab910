"""From one exercise date to the next, through the contract's own steps."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from rmc_lib.problem.dynamics import Shocks
from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array, columns
from rmc_lib.support.streams import normals
from rmc_lib.support.tap import Tap

_MOST_WIDENING = 4.0


def move(
    problem: Problem,
    index: int,
    states: Array,
    rng: np.random.Generator,
    with_shocks: bool = False,
    *,
    since: float | None = None,
    everyone: bool = False,
    extra_jump: bool = False,
) -> tuple[Array, Shocks | None]:
    """The states on date `index`, from those on the date before or at the time `since`.

    The shocks, if asked for, sum those of the steps. Paths of an ended contract are left where they
    are, unless `everyone` must keep its place in the random numbers.
    """
    dynamics, legs = problem.dynamics, problem.legs[index]
    if since is not None:
        legs = [(max(begin, since), end) for begin, end in legs if end > since]
    if not legs:
        return states, None

    def step(own: Array, begin: float, end: float) -> tuple[Array, Shocks | None]:
        if with_shocks:
            return dynamics.with_shocks(own, begin, end - begin, rng, extra_jump and end == last)
        return dynamics.advance(own, begin, end - begin, rng), None

    first, last = legs[0][0], legs[-1][1]
    if not problem.terms.names:
        return step(states, first, last)
    n, dim, skipping = len(states), dynamics.dim, problem.terms.mortal and not everyone
    total, jumps, idle = np.zeros((n, dynamics.n_shocks * with_shocks)), np.zeros(n), np.zeros(n)
    for begin, end in legs:
        share = (end - begin) / (last - first)
        rows: Any = slice(None)
        if skipping and not (alive := problem.alive(states)).all():
            rows, idle = alive.nonzero()[0], idle + share * ~alive
            if not len(rows):
                continue
        moved = states.copy()
        moved[rows, :dim], shocks = step(columns(states[rows], 0, dim), begin, end)
        states = problem.fixed(moved, end)
        if shocks is not None:
            total[rows] += shocks.normals * math.sqrt(share)
            jumps[rows] += 0 if shocks.jumps is None else shocks.jumps
    if not with_shocks:
        return states, None
    # The steps that a path skipped still owe their share of its shocks' variance.
    if len(ended := idle.nonzero()[0]):
        total[ended] += np.sqrt(idle[ended, None]) * normals(rng, (len(ended), total.shape[1]))
    return states, Shocks(total, jumps if dynamics.has_jumps else None)


def widenings(problem: Problem, widen: float) -> list[Array]:
    """For four equal groups of paths, the factor on each date's normals.

    Two groups follow the model's law. The others gain the variance of up to `widen` times the
    maturity, as early as they can: at once if the model's steps are exact.
    """
    lengths, groups = np.where(problem.steps > 0, problem.steps, np.inf), []
    most = 1e12 if problem.dynamics.exact_steps else _MOST_WIDENING**2 - 1
    for share in (0, 0, 0.25, 1):
        gained = np.minimum(most * problem.dates, share * widen * problem.maturity)
        groups.append(np.sqrt(1 + np.diff(gained, prepend=0) / lengths))
    return groups


def move_widely(
    problem: Problem, index: int, states: Array, rng: np.random.Generator, scale: float
) -> Array:
    """`move` with the model's normals scaled up. Where it cannot bear that, they are not."""
    if scale > 1:
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            moved = move(problem, index, states, Tap(rng.bit_generator, scale=scale))[0]
            if problem.dynamics.positive_paths and (broken := (problem.prices(moved) < 0)).any():
                rows = broken.any(axis=1)
                moved[rows] = move(problem, index, states[rows], rng)[0]
            problem.reward(moved, problem.dates[index])
            return moved
    return move(problem, index, states, rng)[0]


def revived(problem: Problem, states: Array, rng: np.random.Generator) -> Array:
    """The states, with those of an ended contract replaced by copies of the living, if any."""
    if not problem.terms.mortal or (alive := problem.alive(states)).all() or not alive.any():
        return states
    rows = np.arange(len(states))
    rows[~alive] = rng.choice(rows[alive], int(np.sum(~alive)))
    return states[rows]
