"""Paths that spread further than the model's, so that a fit has data at its edges.

The model's normals are scaled up. Any value is a possible draw, so only states that the model can
reach come up.
"""

from contextlib import suppress

import numpy as np

from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.moves import move
from rmc_lib.support.arrays import Array
from rmc_lib.support.recording import RecordingGenerator

# A model that is stepped approximately may not bear normals that are scaled by more.
_MOST_WIDENING = 4.0
_SHARES = (0, 0, 0.25, 1)


def widenings(problem: Problem, widen: float) -> list[Array]:
    """For four equal groups of paths, the factor on each date's normals.

    Two groups follow the model's law. The others gain the variance of up to `widen` times the
    maturity, as early as they can: at once if the model's steps are exact.
    """
    lengths = np.where(problem.steps > 0, problem.steps, np.inf)
    most = 1e12 if problem.dynamics.exact_steps else _MOST_WIDENING**2 - 1
    gains = [np.minimum(most * problem.dates, s * widen * problem.maturity) for s in _SHARES]
    return [np.sqrt(1 + np.diff(gained, prepend=0) / lengths) for gained in gains]


def move_widely(
    problem: Problem, index: int, states: Array, rng: np.random.Generator, scale: float
) -> Array:
    """`move` with the model's normals scaled up. Where it cannot bear that, they are not."""
    if scale > 1:
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            moved = move(problem, index, states, RecordingGenerator(rng, scale=scale))
            broken = (problem.prices(moved) < 0).any(axis=1)
            if broken.any() and problem.dynamics.positive_paths:
                moved[broken] = move(problem, index, states[broken], rng)
            problem.reward(moved, problem.dates[index])
            return moved
    return move(problem, index, states, rng)


def revived(problem: Problem, states: Array, rng: np.random.Generator) -> Array:
    """The states, with those of an ended contract replaced by copies of the living, if any."""
    alive = problem.alive(states)
    if alive.all() or not alive.any():
        return states
    rows = np.arange(len(states))
    rows[~alive] = rng.choice(rows[alive], int(np.sum(~alive)))
    return states[rows]
