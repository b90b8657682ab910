"""Paths of the state: from one date to the next, and in whole sets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Purpose, Rows, blocks, checks, in_threads, stream
from rmc_lib.support.arrays import columns, spread
from rmc_lib.support.threads import serial_blas

Step = Callable[[Rows, Array, float, float], Array]
"""Moves the model's states of some rows, from a beginning to an end."""


def legs_within(
    problem: Problem, index: int, since: float = 0.0, until: float = np.inf
) -> list[tuple[float, float]]:
    """Return the steps from the previous date to date `index`, cut to lie between two times."""
    legs = ((max(begin, since), min(end, until)) for begin, end in problem.schedule.legs[index])
    return [(begin, end) for begin, end in legs if begin < end]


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
            if not alive.all():
                rows = alive.nonzero()[0]
        moved = states.copy()
        moved[rows, :dim] = step(rows, columns(states[rows], 0, dim), begin, end)
        states = problem.apply_fixing(moved, end)
    return states


def move(
    problem: Problem,
    index: int,
    states: Array,
    rng: Generator,
    since: float = 0.0,
    everyone: bool = False,
    until: float = np.inf,
) -> Array:
    """Move from the previous date to date `index`, or only `since` or `until` a time."""

    def step(_: Rows, own: Array, begin: float, end: float) -> Array:
        return problem.dynamics.advance(own, begin, end - begin, rng)

    return walk_legs(problem, legs_within(problem, index, since, until), states, step, everyone)


def block_size(problem: Problem) -> int:
    """Choose the paths in a block of work, so that threads seldom wait for Python's lock."""
    return max(min(25_000, 500_000 // problem.dim), 100)


def check_storable(problem: Problem, n_paths: int, name: str = "n_paths") -> int:
    """Return a number of paths, or refuse it if they would not fit in memory."""
    n = checks.count(name, n_paths, 2)
    held = f"{name} x dates x coordinates held in memory"
    remedy = f"lower {name}; policy.price(n_paths=...) and batched methods store no paths"
    checks.within_limit(held, n * problem.n_dates * problem.dim, checks.MAX_STORED_NUMBERS, remedy)
    return n


BlockMover = Callable[[int, int, Array, Generator], Array]
"""From a block's number, a date index, its states and its generator, to its next states."""


def stored_paths(
    problem: Problem,
    start: Array,
    n: int,
    seed: int,
    purpose: Purpose,
    mover: BlockMover | None = None,
) -> Array:
    """Simulate `n` paths of shape (dates, n, dim), by the model unless a `mover` is given."""
    problem.needs_simulator("drawing new paths")
    paths = np.empty((problem.n_dates, check_storable(problem, n), problem.dim))
    parts = blocks(paths.shape[1], block_size(problem))
    step = mover or (lambda _, index, states, rng: move(problem, index, states, rng))

    def fill(block: int) -> None:
        rows = parts[block]
        rng = stream(seed, purpose, block)
        states = np.tile(start, (rows.stop - rows.start, 1))
        for index in range(problem.n_dates):
            states = paths[index, rows] = step(block, index, states, rng)

    list(in_threads(fill, range(len(parts))))
    return paths


def scenario_paths(problem: Problem, held_out: bool | None) -> Array:
    """Return a problem's `Scenarios` as paths (dates, n, dim): those held out, the rest, or all."""
    given = problem.dynamics.given_paths(held_out)
    observed = iter(given.swapaxes(0, 1))
    paths = np.empty((problem.n_dates, len(given), problem.dim))
    states = np.tile(problem.start, (len(given), 1))
    for index, legs in enumerate(problem.schedule.legs):
        states = paths[index] = walk_legs(problem, legs, states, lambda *_: next(observed), True)
    return paths


def sample_paths(
    problem: Problem, n: int, seed: int = 0, purpose: Purpose = Purpose.PROBE
) -> Array:
    """Return `n` paths that show where the state goes: new ones, or some of the `Scenarios`."""
    if problem.dynamics.simulates:
        return stored_paths(problem, problem.start, n, seed, purpose)
    return scenario_paths(problem, None)[:, :n]


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """A test set from `simulate`, which can be passed as `policy.price(paths=...)`.

    Its `states` have the shape (dates, n, dim). The other fields record how they were made.
    """

    dates: Array
    states: Array
    problem: Problem
    seed: int
    spot: ArrayLike | None

    def __repr__(self) -> str:
        return f"Paths({self.states.shape[1]:,} paths, {len(self.dates)} dates)"


def simulate(
    problem: Problem, n_paths: int, *, seed: int = 0, spot: ArrayLike | None = None
) -> Paths:
    """Simulate a test set on which to compare policies. It is independent of every fit.

    Parameters
    ----------
    problem : Problem
        The problem whose model is simulated, over its exercise dates.
    n_paths : int
        The number of paths, all of which are held in memory.
    seed : int, default 0
        The seed of the random numbers.
    spot : float or array of shape (assets,), optional
        Other prices from which to start, in place of the model's spot.

    Returns
    -------
    Paths
        The test set, to be passed as `policy.price(paths=...)`. Its `states` have the shape (dates,
        n_paths, dim).
    """
    with serial_blas():
        states = stored_paths(problem, problem.start_from(spot), n_paths, seed, Purpose.TEST_SET)
    return Paths(problem.dates, states, problem, seed, spot)


def states_for(problem: Problem, paths: Paths) -> Array:
    """Return a test set's states, with the memory of this problem's payoff computed afresh."""
    checks.offers("paths", paths, "dates", "states")
    if isinstance(paths, Paths):
        source = paths.problem
    else:
        source = problem
    layouts = [(p.n_assets, p.dynamics.dim) for p in (source, problem)]
    if np.array_equal(paths.dates, problem.dates) and layouts[0] == layouts[1]:
        if source.payoff is not problem.payoff and (source.has_memory or problem.has_memory):
            # Paths stand still once their own contract has ended, so they are drawn again.
            same_model = replace(problem, model=source.model)
            paths = simulate(same_model, paths.states.shape[1], seed=paths.seed, spot=paths.spot)
        if paths.states.shape[2] == problem.dim:
            return paths.states
    raise ValueError(f"paths were simulated for other dates or assets than {problem}")


def revived(problem: Problem, states: Array, rng: Generator) -> Array:
    """Replace the states of ended contracts by copies of surviving ones, if there are any."""
    alive = problem.alive(states)
    if alive.all() or not alive.any():
        return states
    rows = np.arange(len(states))
    rows[~alive] = rng.choice(rows[alive], int(np.sum(~alive)))
    return states[rows]


def _with_whole_flags(problem: Problem, states: Array) -> Array:
    """A barrier has been hit or has not, so its flag becomes 0 or 1."""
    states = states.copy()
    for block in problem.bound_payoff.blocks:
        flags = states[:, block.first]
        if block.sides and not (flags.min() >= 0 and flags.max() <= 1):
            raise ValueError(
                f"the design gives the barrier's flag values up to {flags.max():g}, but it is 0 or "
                "1: leave the memory out of the box"
            )
        if block.sides:
            states[:, block.first] = flags.round()
    return states


def with_memory(problem: Problem, date: float, sites: Array, rng: Generator) -> Array:
    """Turn `sites` that may lack the payoff's memory into whole states on a date.

    Each takes the memory of a living path that ends near it, and then meets that date's fixing.
    """
    if not problem.has_memory:
        return sites
    if sites.shape[1] == problem.dim:
        return _with_whole_flags(problem, sites)
    dim = problem.dynamics.dim
    last = problem.date_index(date)
    states = before = np.tile(problem.start, (max(4 * len(sites), 1000), 1))
    for legs in problem.schedule.legs[: last + 1]:
        for begin, end in legs:
            before = revived(problem, states, rng)
            own = problem.dynamics.advance(columns(before, 0, dim), begin, end - begin, rng)
            states = problem.apply_fixing(np.hstack([own, problem.memory(before)]), end)
    if not problem.schedule.legs[last]:
        return np.array([problem.initial_state(site) for site in sites])
    scale = spread(own)
    nearest = KDTree(own / scale).query(sites / scale)[1]
    return problem.apply_fixing(
        np.hstack([sites, problem.memory(before[nearest])]), problem.dates[last]
    )
