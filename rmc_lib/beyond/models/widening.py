"""Paths that are spread wider than the model's own, so that a fit has data at its edges."""

from contextlib import suppress

import numpy as np

from rmc_lib.beyond.models.recording import RecordingGenerator
from rmc_lib.beyond.models.trials import stays_positive
from rmc_lib.simulator.paths import move
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator

# A model that is stepped approximately may not bear normals that are scaled by more.
_MOST_WIDENING = 4.0
_SHARES = (0, 0, 0.25, 1)


def widenings(problem: Problem, widen: float) -> list[Array]:
    """For four equal groups of paths, the factor on each date's normals.

    Two groups follow the model's law. The others gain the variance of up to `widen` times the
    maturity, as early as they can: at once if the model's steps are exact.
    """
    lengths = np.where(problem.schedule.steps > 0, problem.schedule.steps, np.inf)
    if problem.dynamics.exact_steps:
        most = 1e12
    else:
        most = _MOST_WIDENING**2 - 1
    gains = [np.minimum(most * problem.dates, s * widen * problem.maturity) for s in _SHARES]
    return [np.sqrt(1 + np.diff(gained, prepend=0) / lengths) for gained in gains]


def move_widely(problem: Problem, index: int, states: Array, rng: Generator, scale: float) -> Array:
    """`move` with the model's normals scaled up, so that a fit has data at its edges.

    Any value is a possible draw, so only states that the model can reach come up. Where it cannot
    bear the scaling, the normals stay as they are.
    """
    if scale > 1:
        with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
            moved = move(problem, index, states, RecordingGenerator(rng, scale=scale))
            broken = (problem.prices(moved) < 0).any(axis=1)
            if broken.any() and stays_positive(problem.dynamics):
                moved[broken] = move(problem, index, states[broken], rng)
            problem.reward(moved, problem.dates[index])
            return moved
    return move(problem, index, states, rng)


def spread_spots(problem: Problem, states: Array, rng: Generator, scale: float = 1) -> Array:
    """These states at time 0, with the prices that paths reach by the next date if they matter.

    A decision or a fixing at time 0 would otherwise tie all of a fit's data to the one spot.
    """
    if problem.schedule.times[0] > 0 and not problem.bound_payoff.needs_spot:
        return states
    states = move_widely(problem, int(problem.dates[0] == 0), states, rng, scale)
    states[:, problem.n_assets :] = problem.start[problem.n_assets :]
    own = states[:, : problem.dynamics.dim]
    if problem.has_memory:
        return np.array([problem.initial_state(row) for row in own])
    return states


def widened_move(
    problem: Problem, index: int, states: Array, rng: Generator, widen: float
) -> Array:
    """`move`, with every fourth path in the same one of the `widenings`' groups."""
    scales = [group[index] for group in widenings(problem, widen)]
    moved = np.empty_like(states)
    for group, scale in enumerate(scales[: len(states)]):
        own = np.ascontiguousarray(states[group :: len(scales)])
        moved[group :: len(scales)] = move_widely(problem, index, own, rng, scale)
    return moved
