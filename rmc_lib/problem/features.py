"""Feature maps: the few numbers about a state on which a regression is run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rmc_lib.problem.lognormal import Lognormal
from rmc_lib.support import checks, lanes
from rmc_lib.support.arrays import Array, Indices, assign, columns
from rmc_lib.support.compiled import compiled
from rmc_lib.support.parts import stored

if TYPE_CHECKING:
    from rmc_lib.problem.problem import Problem

Features = Callable[["Problem", float, Array], Array]
"""From a problem, a date in years and states (n, dim) to features (n, features)."""

_WIDTH = lanes.DOUBLES
_TAG = 2**14 - 1


def featured(features: Features | None, problem: Problem, date: float, states: Array) -> Array:
    """The states' features, or the states themselves if there is no map."""
    if features is None:
        return states
    values = np.ascontiguousarray(features(problem, date, states), dtype=float)
    if values.ndim not in (1, 2) or len(values) != len(states):
        raise ValueError(f"features must return shape ({len(states)}, k), got {values.shape}")
    return values[:, None] if values.ndim == 1 else values


def _log(problem: Problem, prices: Array) -> Array:
    """Logs, with a floor for prices that a dividend or a crash has wiped out."""
    return np.log(np.maximum(prices, problem.least_price))


@compiled
def _rank(prices: Array, sign: float, by: Indices, out: Array) -> None:
    """An insertion sort on a vector of rows. Each price carries its column in its last bits."""
    (n, dim), count = prices.shape, out.shape[1]
    best, keys = lanes.scratch(out, count), lanes.scratch(out, dim)
    for first in range(0, n, _WIDTH):
        size = _WIDTH if first + _WIDTH <= n else n - first
        for i in range(_WIDTH):
            row = np.uint64(first + i if i < size else first)
            for j in range(dim):
                bits = np.float64(sign * prices[row, j]).view(np.int64)
                keys[j * _WIDTH + i] = np.int64(bits & ~_TAG | j).view(np.float64)
        for j in range(dim):
            new = lanes.load(keys, j * _WIDTH)
            for k in range(j if j < count else count):
                old = lanes.load(best, k * _WIDTH)
                lanes.store(best, k * _WIDTH, lanes.larger(new, old))
                new = lanes.smaller(old, new)
            if j < count:
                lanes.store(best, j * _WIDTH, new)
        for i in range(size):
            row = np.uint64(first + i)
            for k in range(count):
                column = np.float64(best[k * _WIDTH + i]).view(np.int64) & _TAG
                by[row, k], out[row, k] = column, prices[row, np.uint64(column)]


def leaders(prices: Array, count: int, lowest: bool) -> tuple[Indices, Array]:
    """In each row, the columns and values of the `count` highest or lowest prices."""
    checks.within_limit("the number of assets", prices.shape[1], checks.MAX_ASSETS, "group them")
    shape = len(prices), min(count, prices.shape[1])
    by, values = np.empty(shape, dtype=np.int64), np.empty(shape)
    _rank(prices, -1.0 if lowest else 1.0, by, values)
    return by, values


@stored
@dataclass(frozen=True)
class State:
    """The state as it is."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return states


@stored
@dataclass(frozen=True)
class Logs:
    """log(price + spot / 10) for each asset, then the other coordinates.

    The shift tames prices that collapse. A model may offer `factor_features` for its other ones.
    """

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        n, dim = problem.dynamics.n_assets, problem.dynamics.dim
        logs = np.log(problem.prices(states) + problem.start[:n] / 10)
        if n == states.shape[1]:
            return logs
        shown = getattr(problem.model, "factor_features", np.asarray)
        return np.hstack([logs, shown(states[:, n:dim]), states[:, dim:]])


@stored
@dataclass(frozen=True)
class Reward:
    """The payoff."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return problem.reward(states, max(date, problem.dates[0]))[:, None]


@stored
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
        logs = _log(problem, leaders(problem.prices(states), self.count, self.lowest)[1])
        for j in range(1, logs.shape[1]):
            logs[:, j] -= logs[:, 0]
        return logs


@stored
@dataclass(frozen=True)
class GeometricLevel:
    """The log of the prices' geometric mean."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        logs = _log(problem, problem.prices(states))
        return np.einsum("ij->i", logs)[:, None] / logs.shape[1]


@stored
@dataclass(frozen=True)
class Basket:
    """The log of the average price and, under a lognormal law, the basket's vol and yield.

    The `law` defaults to the one that the model offers.
    """

    law: Lognormal | None = None

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        prices, law = problem.prices(states), self.law or problem.dynamics.offered_law
        total = np.maximum(np.einsum("ij->i", prices), problem.least_price)
        parts = [np.log(total / prices.shape[1])]
        if law is not None:
            variance = np.einsum("ij,ij->i", prices @ law.covariance, prices)
            parts.append(np.sqrt(np.maximum(variance, 0)) / total)
            if np.ptp(law.dividend):
                parts.append(prices @ law.dividend / total)
        return np.stack(parts, axis=1)


@stored
@dataclass(frozen=True)
class Joined:
    """Several feature maps side by side."""

    parts: Any

    def __post_init__(self) -> None:
        assign(self, parts=tuple(self.parts))

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return np.hstack([featured(part, problem, date, states) for part in self.parts])


@stored
@dataclass(frozen=True)
class Within:
    """A map that sees only the coordinates from `first` up to `stop`, as if they were the state."""

    first: int
    stop: int
    features: Features = State()

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return featured(self.features, problem, date, columns(states, self.first, self.stop))


@stored
@dataclass(frozen=True)
class Lead:
    """How far the average price lies above the average of the coordinates `first` up to `stop`."""

    first: int
    stop: int

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        prices, others = problem.prices(states), states[:, self.first : self.stop]
        level, past = (np.einsum("ij->i", x) / x.shape[1] for x in (prices, others))
        return (level - past)[:, None]


@stored
@dataclass(frozen=True)
class Carry:
    """What the payoff would gain by the next fixing, if the prices stayed where they are."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        fixings, date = problem.terms.fixings, max(date, problem.dates[0])
        coming = fixings[fixings > date]
        later = problem.fixed(states, coming[0]) if len(coming) else states
        return (problem.reward(later, date) - problem.reward(states, date))[:, None]
