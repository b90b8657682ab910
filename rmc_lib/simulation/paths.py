"""Whole paths held in memory: the global set of least squares, and shared test sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmc_lib.problem.dynamics import Shocks
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.moves import move, move_widely, widenings
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, blocks
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import in_threads, serial_blas


def block_size(problem: Problem) -> int:
    """Paths in one block of work: enough that threads seldom wait for Python's lock."""
    return max(min(25_000, 500_000 // problem.dim), 100)


def check_storable(problem: Problem, n_paths: Any, name: str = "n_paths") -> int:
    """A number of paths that fits in memory."""
    n = checks.count(name, n_paths, 2)
    checks.within_limit(
        f"{name} x dates x coordinates held in memory",
        n * problem.n_dates * problem.dim,
        checks.MAX_STORED_NUMBERS,
        f"lower {name}; policy.price(n_paths=...) and batched methods store no paths",
    )
    return n


def stored_paths(
    problem: Problem,
    start: Array,
    n: int,
    seed: int,
    purpose: Purpose,
    *,
    widen: float = 0.0,
    shocks: list[list[Shocks | None]] | None = None,
) -> Array:
    """`n` paths of shape (dates, n, dim).

    `widen` spreads the first move. `shocks` receives those of the later ones, block by block.
    """
    problem.needs_simulator("drawing new paths")
    paths = np.empty((problem.n_dates, check_storable(problem, n), problem.dim))
    scales = [group[0] for group in widenings(problem, widen)] if widen else [1.0]

    def fill(block: int) -> list[Shocks | None]:
        rows, rng = parts[block], stream(seed, purpose, block)
        groups = np.array_split(np.tile(start, (rows.stop - rows.start, 1)), len(scales))
        pairs = zip(groups, scales, strict=True)
        moved = [move_widely(problem, 0, x, rng, scale) for x, scale in pairs if len(x)]
        states = paths[0, rows] = np.vstack(moved)
        drivers: list[Shocks | None] = [None]
        for index in range(1, problem.n_dates):
            states, driver = move(problem, index, states, rng, shocks is not None)
            paths[index, rows] = states
            drivers.append(driver)
        return drivers

    parts = blocks(paths.shape[1], block_size(problem))
    drawn = list(in_threads(fill, range(len(parts))))
    if shocks is not None:
        shocks.extend(drawn)
    return paths


def given_paths(problem: Problem, observed: Array) -> Array:
    """Paths of shape (dates, n, dim), with the payoff's memory, from the model's states on each of
    the contract's times after 0, of shape (n, times, coordinates)."""
    paths = np.empty((problem.n_dates, len(observed), problem.dim))
    states, column = np.tile(problem.start, (len(observed), 1)), 0
    for index, legs in enumerate(problem.legs):
        for _, end in legs:
            states[:, : problem.dynamics.dim] = observed[:, column]
            states, column = problem.fixed(states, end), column + 1
        paths[index] = states
    return paths


def scenario_paths(problem: Problem, held_out: bool | None) -> Array:
    """Those of a problem's `Scenarios` that are held out, or are not; with None, all."""
    observed: Any = problem.dynamics
    rows = slice(None) if held_out is None else observed.held_out == held_out
    if len(chosen := observed.paths[rows]) < 2:
        raise ValueError(
            f"{len(chosen)} of the {len(observed.paths)} paths are left for "
            f"{'pricing' if held_out else 'the fit'}: change held_out, or use in_sample"
        )
    return given_paths(problem, chosen)


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """A test set: `states` of shape (dates, n, dim) on the `dates`. Made by `simulate`."""

    dates: Array
    states: Array

    def __repr__(self) -> str:
        return f"Paths({self.states.shape[1]:,} paths, {len(self.dates)} dates)"


def simulate(problem: Problem, n_paths: int, *, seed: int = 0, spot: Any = None) -> Paths:
    """Paths on which to compare several policies, independent of every fit."""
    with serial_blas():
        start = problem.start_from(spot)
        return Paths(problem.dates, stored_paths(problem, start, n_paths, seed, Purpose.TEST_SET))
