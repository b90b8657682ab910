"""Whole paths held in memory: the global set of Longstaff-Schwartz, and shared test sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmc_lib.problem.problem import Problem
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, blocks
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import in_threads, serial_blas


def block_size(problem: Problem) -> int:
    """Paths in one block of work: enough that threads seldom wait for Python's lock."""
    return min(25_000, 500_000 // problem.dim)


def has_shocks(problem: Problem) -> bool:
    """Whether the model reveals the normals from which control variates are built."""
    return hasattr(problem.model, "advance_with_shocks")


def move(
    problem: Problem, index: int, states: Array, rng: np.random.Generator, with_shocks: bool
) -> tuple[Array, Array | None]:
    """The states on date `index`, from those on the date before, and the shocks if asked for."""
    model: Any = problem.model
    dt = problem.steps[index]
    if dt == 0:
        return states, None
    if with_shocks:
        return model.advance_with_shocks(states, dt, rng)
    return model.advance(states, dt, rng), None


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


def stored_paths(problem: Problem, start: Array, n: int, rng: np.random.Generator) -> Array:
    """`n` paths of shape (dates, n, dim)."""
    paths = np.empty((problem.n_dates, check_storable(problem, n), problem.dim))

    def fill(job: tuple[slice, np.random.Generator]) -> None:
        rows, own = job
        states = np.tile(start, (rows.stop - rows.start, 1))
        for index in range(problem.n_dates):
            states = paths[index, rows] = move(problem, index, states, own, False)[0]

    parts = blocks(paths.shape[1], block_size(problem))
    list(in_threads(fill, list(zip(parts, rng.spawn(len(parts)), strict=True))))
    return paths


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """A test set: `states` of shape (dates, n, dim) on the `dates`. Made by `simulate`."""

    dates: Array
    states: Array

    def __repr__(self) -> str:
        return f"Paths({self.states.shape[1]:,} paths, {len(self.dates)} dates)"


def simulate(problem: Problem, n_paths: int, *, seed: int = 0, spot: Any = None) -> Paths:
    """Paths on which to compare several policies, independent of every fit."""
    rng = stream(seed, Purpose.TEST_SET)
    with serial_blas():
        return Paths(problem.dates, stored_paths(problem, problem.start_from(spot), n_paths, rng))
