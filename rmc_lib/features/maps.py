"""Feature maps that need no simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit

from rmc_lib.problem.models import GBM
from rmc_lib.problem.problem import Problem
from rmc_lib.problem.volatility import Heston
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices, assign

Features = Callable[[Problem, float, Array], Array]
"""From a problem, a date in years and states (n, dim) to features (n, features)."""

_GROUP = 64


def featured(features: Features | None, problem: Problem, date: float, states: Array) -> Array:
    """The states' features, or the states themselves if there is no map."""
    if features is None:
        return states
    values = np.ascontiguousarray(features(problem, date, states), dtype=float)
    if values.ndim not in (1, 2) or len(values) != len(states):
        raise ValueError(f"features must return shape ({len(states)}, k), got {values.shape}")
    return values[:, None] if values.ndim == 1 else values


def _prices(problem: Problem, states: Array) -> Array:
    return np.ascontiguousarray(states[:, : problem.model.n_assets])


@njit(cache=True, nogil=True)
def leaders(prices: Array, count: int, sign: float) -> tuple[Indices, Array]:
    """In each row, the columns and values of the `count` highest (sign 1) or lowest prices."""
    n, dim = prices.shape
    count = min(count, dim)
    columns, values = np.zeros((n, count), dtype=np.int64), np.empty((n, count))
    best, where = np.empty((count, _GROUP)), np.zeros((count, _GROUP), dtype=np.int64)
    new, column = np.zeros(_GROUP), np.zeros(_GROUP, dtype=np.int64)
    # An insertion sort without branches, on a group of rows at once, so that it vectorises.
    for first in range(0, n, _GROUP):
        size = min(_GROUP, n - first)
        best[:] = -np.inf
        for j in range(dim):
            for i in range(size):
                new[i], column[i] = sign * prices[first + i, j], j
            for k in range(min(j + 1, count)):
                for i in range(_GROUP):
                    a, b, p, q = best[k, i], new[i], where[k, i], column[i]
                    best[k, i], new[i] = (b if b > a else a), (a if b > a else b)
                    where[k, i], column[i] = (q if b > a else p), (p if b > a else q)
        for i in range(size):
            for k in range(count):
                columns[first + i, k], values[first + i, k] = where[k, i], sign * best[k, i]
    return columns, values


@dataclass(frozen=True)
class State:
    """The state as it is."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return states


@dataclass(frozen=True)
class Logs:
    """log(price + spot / 10) for each asset, then the other coordinates.

    The shift tames prices that collapse. A Heston variance enters as a volatility.
    """

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        n = problem.model.n_assets
        logs = np.log(_prices(problem, states) + problem.start[:n] / 10)
        if n == problem.dim:
            return logs
        rest = np.sqrt(states[:, n:]) if isinstance(problem.model, Heston) else states[:, n:]
        return np.hstack([logs, rest])


@dataclass(frozen=True)
class Reward:
    """The payoff."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return problem.reward(states)[:, None]


@dataclass(frozen=True)
class Ordered:
    """The log of the highest price, and the next `count` - 1 prices' log distances from it.

    With `lowest`, the order is reversed.
    """

    count: int = 6
    lowest: bool = False

    def __post_init__(self) -> None:
        assign(self, count=checks.count("count", self.count))

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        _, values = leaders(_prices(problem, states), self.count, -1.0 if self.lowest else 1.0)
        logs = np.log(values, out=values)
        for j in range(1, logs.shape[1]):
            logs[:, j] -= logs[:, 0]
        return logs


@dataclass(frozen=True)
class GeometricLevel:
    """The log of the prices' geometric mean."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return (
            np.einsum("ij->i", np.log(_prices(problem, states)))[:, None] / problem.model.n_assets
        )


@dataclass(frozen=True)
class Basket:
    """The log of the average price and, under GBM, the basket's present vol and dividend yield."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        model, prices = problem.model, _prices(problem, states)
        total = np.einsum("ij->i", prices)
        columns = [np.log(total / model.n_assets)]
        if isinstance(model, GBM):
            variance = np.einsum("ij,ij->i", prices @ model.covariance, prices)
            columns.append(np.sqrt(np.maximum(variance, 0)) / total)
            if np.ptp(model.dividend):
                columns.append(prices @ model.dividend / total)
        return np.stack(columns, axis=1)


@dataclass(frozen=True)
class Joined:
    """Several feature maps side by side."""

    parts: Any

    def __post_init__(self) -> None:
        assign(self, parts=tuple(self.parts))

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return np.hstack([featured(part, problem, date, states) for part in self.parts])
