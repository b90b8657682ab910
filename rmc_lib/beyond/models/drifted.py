"""Paths whose draws are pushed far into the tails, with the weights that undo the push.

This is importance sampling. Each path picks one of a few directions in the space of all its normal
draws, such as "the first price, over the whole life", and drifts along it by a normal amount.
"""

import math
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr

from rmc_lib.beyond.models.recording import RecordingGenerator
from rmc_lib.beyond.models.shocks import Shocks, move_with_shocks, rows_drawn_at_once
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Indices, Purpose, blocks, once_each, stream
from rmc_lib.support.arrays import stacked

# No path drifts by more than this many times the standard deviation of the drifts.
_FARTHEST = 2.6
# This many prices, and this many other coordinates, get a direction of their own.
_OWN_PRICES = 5
_OWN_FACTORS = 2


class _DriftingGenerator(RecordingGenerator):
    """Adds the columns of `drift` (rows, any) to each row's normals, in the order of their draws.

    A uniform draw drifts through its normal score. `drawn` keeps the scores, with their drift.
    """

    def __init__(self, source: Generator, drift: Array) -> None:
        super().__init__(source)
        self.drift = drift
        self.drawn = [np.empty((len(drift), 0))]
        self.used = 0

    def standard_normal(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        draws = super().standard_normal(size, dtype, out)
        rows = len(self.drift)
        if rows not in np.shape(draws):
            return draws
        by_row = np.moveaxis(draws, draws.shape.index(rows), 0)
        width = draws.size // rows
        drift = self.drift[:, self.used : self.used + width]
        by_row += _resized(drift, width).reshape(by_row.shape)
        self.drawn.append(by_row.reshape(rows, width).astype(float))
        self.used += width
        return draws

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        below_one = 1 - np.finfo(dtype).eps
        return np.minimum(ndtr(self.standard_normal(size, dtype, out)), below_one, out=out)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if size is None:
            size = np.broadcast(low, high).shape or None
        return low + np.subtract(high, low) * self.random(size)


def _resized(table: Array, width: int) -> Array:
    """With its columns cut off, or filled up with zeros."""
    return np.pad(table[:, :width], [(0, 0), (0, max(width - table.shape[1], 0))])


def _block_rows(problem: Problem) -> int:
    return min(rows_drawn_at_once(problem.dynamics), problem.dynamics.trial_paths)


def _move(
    problem: Problem, index: int, states: Array, drift: Array, rng: Generator
) -> tuple[Array, Shocks | None, Array]:
    """`move_with_shocks` under a `drift`, and the normals that were drawn."""
    moves = []
    normals = []
    for rows in blocks(len(states), _block_rows(problem)):
        draws = _DriftingGenerator(rng, drift[rows])
        moves.append(move_with_shocks(problem, index, states[rows], draws, everyone=True))
        normals.append(np.hstack(draws.drawn))
    width = max(part.shape[1] for part in normals)
    moved, shocks = stacked(moves)
    return moved, shocks, np.vstack([_resized(part, width) for part in normals])


def _n_paths(problem: Problem) -> int:
    return _block_rows(problem) * math.ceil(problem.dynamics.trial_paths / _block_rows(problem))


def _changes(problem: Problem, before: Array, after: Array) -> Array:
    """How the quantities that get a direction have moved, each by its rank among the paths."""
    n = problem.n_assets
    dim = problem.dynamics.dim
    change = (after - before)[:, :dim]
    ranks = change.argsort(axis=0, kind="stable").argsort(axis=0) / len(change) - 0.5
    columns = [*ranks.T[: min(n, _OWN_PRICES)], *ranks.T[n : n + _OWN_FACTORS]]
    if n > 1:
        columns += [ranks[:, :n].sum(axis=1), ranks[:, 0] - ranks[:, 1]]
    return np.column_stack(columns)


@once_each
def _step_directions(problem: Problem) -> list[Array]:
    """For each date, unit rows (quantities, draws): the draws that move each quantity most."""
    rng = stream(0, Purpose.TAILS, 0)
    states = np.tile(problem.start, (_n_paths(problem), 1))
    directions = []
    for index in range(problem.n_dates):
        moved, _, normals = _move(problem, index, states, states[:, :0], rng)
        changes = _changes(problem, states, moved)
        slopes = changes.T @ normals / len(normals)
        noise = changes.std(axis=0)[:, None] / math.sqrt(len(normals))
        slopes *= np.abs(slopes) > 2.5 * noise
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        directions.append(slopes / np.maximum(lengths, 1e-300))
        states = moved
    return directions


def _periods(problem: Problem) -> Array:
    """Rows of 0 or 1 by date: the first step, the first half, the whole life and the last step."""
    moving = np.flatnonzero(problem.schedule.steps)
    spans = {(0, 1), (0, (len(moving) + 1) // 2), (0, len(moving)), (len(moving) - 1, len(moving))}
    periods = np.zeros((len(spans), problem.n_dates))
    for row, (first, stop) in zip(periods, sorted(spans), strict=True):
        row[moving[first:stop]] = 1
    return periods


class DriftedPaths:
    """Paths from `start`, which `follow` can take as its source. They move once, date by date.

    `spread` is the standard deviation of their drifts, in standard deviations of plain paths.
    """

    def __init__(self, problem: Problem, start: Array, spread: float) -> None:
        self.spread = spread
        self.problem = problem
        self.rng = stream(0, Purpose.TAILS, 1)
        self.states = np.tile(start, (_n_paths(problem), 1))
        self.next_date = 0

        # A direction is a quantity over a period. Each date has its share of that unit vector.
        self.steps = _step_directions(problem)
        periods = _periods(problem)
        movable = np.array([step.any(axis=1) for step in self.steps]).T
        period, self.quantity = np.indices((len(periods), len(movable))).reshape(2, -1)
        variances = periods[period] * movable[self.quantity] * problem.schedule.steps
        self.durations = variances.sum(axis=1)
        self.shares = np.sqrt(variances / np.maximum(self.durations, 1e-300)[:, None])

        n = len(self.states)
        self.chosen = np.arange(n) % len(self.shares)
        self.amounts = spread * self.rng.standard_normal(n).clip(-_FARTHEST, _FARTHEST)
        self.distances = np.zeros((n, len(self.shares)))
        """How far each path has gone along each direction. Without drift it is standard normal."""

    def __call__(self, index: int, live: Indices, states: Array) -> tuple[Array, Shocks | None]:
        """Move every path to date `index`, and return the `live` ones."""
        along = self.steps[index][self.quantity] * self.shares[:, index, None]
        drift = self.amounts[:, None] * along[self.chosen]
        self.states, shocks, normals = _move(self.problem, index, self.states, drift, self.rng)
        self.distances += _resized(normals, along.shape[1]) @ along.T
        self.next_date = index + 1
        return self.states[live], shocks and shocks.take(live)

    def weights(self) -> Array:
        """The likelihood ratios of the model's law to that of these paths, over their number."""
        for index in range(self.next_date, self.problem.n_dates):
            self(index, np.arange(0), self.states)
        variance = 1 + self.spread**2 * (self.durations > 0)
        log_ratios = self.distances**2 / 2 * (1 - 1 / variance) - np.log(variance) / 2
        return np.exp(-logsumexp(log_ratios, axis=1)) * len(self.shares) / len(self.states)
