"""From one exercise date to the next, through the contract's own steps."""

from collections.abc import Callable

import numpy as np

from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array, Rows, columns

Step = Callable[[Rows, Array, float, float], Array]
"""Moves the model's states of some rows, from a beginning to an end."""


def legs_since(problem: Problem, index: int, since: float | None) -> list[tuple[float, float]]:
    """The steps up to date `index`, from the date before or else from the time `since`."""
    legs = problem.legs[index]
    if since is None:
        return legs
    return [(max(begin, since), end) for begin, end in legs if end > since]


def walk_legs(
    problem: Problem, legs: list[tuple[float, float]], states: Array, step: Step, everyone: bool
) -> Array:
    """Take each step, and then any fixing at its end.

    Paths of an ended contract stay where they are, unless `everyone` must keep its place in the
    random numbers.
    """
    dim = problem.dynamics.dim
    for begin, end in legs:
        if not problem.has_memory:
            return step(slice(None), states, begin, end)
        rows: Rows = slice(None)
        if problem.bound_payoff.can_end and not everyone:
            alive = problem.alive(states)
            if not alive.any():
                break
            rows = rows if alive.all() else alive.nonzero()[0]
        moved = states.copy()
        moved[rows, :dim] = step(rows, columns(states[rows], 0, dim), begin, end)
        states = problem.apply_fixing(moved, end)
    return states


def _plain_step(problem: Problem, rng: np.random.Generator) -> Step:
    return lambda _, own, begin, end: problem.dynamics.advance(own, begin, end - begin, rng)


def move(
    problem: Problem,
    index: int,
    states: Array,
    rng: np.random.Generator,
    since: float | None = None,
    everyone: bool = False,
) -> Array:
    """The states on date `index`, from those on the date before or at the time `since`."""
    legs = legs_since(problem, index, since)
    return walk_legs(problem, legs, states, _plain_step(problem, rng), everyone)


def move_until(
    problem: Problem, index: int, states: Array, rng: np.random.Generator, time: float
) -> Array:
    """The states at a time before date `index`, from those on the date before."""
    legs = [(begin, min(end, time)) for begin, end in problem.legs[index] if begin < time]
    return walk_legs(problem, legs, states, _plain_step(problem, rng), False)
