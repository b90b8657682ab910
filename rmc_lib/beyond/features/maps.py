"""Feature maps: the few numbers about a state on which a regression is run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rmc_lib.beyond.models.laws import own_lognormal
from rmc_lib.designs.rules import Features, featured
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.simulator.paths import sample_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import HasFactorFeatures
from rmc_lib.simulator.schedule import DATE_TOLERANCE
from rmc_lib.support import Array, Indices, assign, checks, compiled, once_each, simd, stored_as
from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import columns

_WIDTH = simd.DOUBLES
_TAG = 2**14 - 1
_STRETCH = 2.5


def _least_price(problem: Problem) -> float:
    """A price so low that features need not tell it from zero."""
    return max(1e-4 * float(np.abs(problem.price_scale).min()), 1e-300)


def log_prices(problem: Problem, prices: Array) -> Array:
    """Logs, with a floor for prices that a dividend or a crash has wiped out."""
    return np.log(np.maximum(prices, _least_price(problem)))


@compiled
def _rank(prices: Array, sign: float, by: Indices, out: Array) -> None:
    """An insertion sort on a vector of rows. Each price carries its column in its last bits."""
    n, dim = prices.shape
    count = out.shape[1]
    best = simd.scratch(out, count)
    keys = simd.scratch(out, dim)
    for first in range(0, n, _WIDTH):
        size = _WIDTH if first + _WIDTH <= n else n - first
        for i in range(_WIDTH):
            row = np.uint64(first + i if i < size else first)
            for j in range(dim):
                bits = np.float64(sign * prices[row, j]).view(np.int64)
                keys[j * _WIDTH + i] = np.int64(bits & ~_TAG | j).view(np.float64)
        for j in range(dim):
            new = simd.load(keys, j * _WIDTH)
            for k in range(j if j < count else count):
                old = simd.load(best, k * _WIDTH)
                simd.store(best, k * _WIDTH, simd.larger(new, old))
                new = simd.smaller(old, new)
            if j < count:
                simd.store(best, j * _WIDTH, new)
        for i in range(size):
            row = np.uint64(first + i)
            for k in range(count):
                column = np.float64(best[k * _WIDTH + i]).view(np.int64) & _TAG
                by[row, k], out[row, k] = column, prices[row, np.uint64(column)]


def leaders(prices: Array, count: int, lowest: bool) -> tuple[Indices, Array]:
    """In each row, the columns and values of the `count` highest or lowest prices."""
    checks.within_limit("the number of assets", prices.shape[1], checks.MAX_ASSETS, "group them")
    shape = len(prices), min(count, prices.shape[1])
    by = np.empty(shape, dtype=np.int64)
    values = np.empty(shape)
    _rank(prices, -1.0 if lowest else 1.0, by, values)
    return by, values


@stored_as("State")
@dataclass(frozen=True)
class State:
    """A feature map that leaves the state as it is.

    Pass it as a method's `features`. It is mainly useful in `Joined`, where it keeps the state
    beside other features.
    """

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return states


@once_each
def _factor_model(problem: Problem) -> HasFactorFeatures | None:
    return offered(problem.model, HasFactorFeatures, inherited=True)


@stored_as("Logs")
@dataclass(frozen=True)
class Logs:
    """A feature map that takes the logarithm of each price.

    Pass it as a method's `features`. Its columns are log(price + spot / 10) for each asset,
    followed by the other coordinates. The shift keeps the logarithm finite if a price nears zero.
    """

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        n = problem.n_assets
        dim = problem.dynamics.dim
        logs = np.log(problem.prices(states) + problem.price_scale / 10)
        if states.shape[1] == n:
            return logs
        model = _factor_model(problem)
        if model:
            factors = model.factor_features(states[:, n:dim])
        else:
            factors = states[:, n:dim]
        return np.hstack([logs, factors, states[:, dim:]])


@stored_as("Reward")
@dataclass(frozen=True)
class Reward:
    """A feature map whose only column is the payoff.

    Pass it as a method's `features`. It is mainly useful in `Joined`, where it keeps the state
    beside other features.
    """

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return problem.reward(states, max(date, problem.dates[0]))[:, None]


@stored_as("MeanPrice")
@dataclass(frozen=True)
class MeanPrice:
    """The feature map whose one column is the mean of the prices."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return problem.prices(states).mean(axis=1, keepdims=True)


@stored_as("Ordered")
@dataclass(frozen=True)
class Ordered:
    """A feature map that sorts the log prices by size.

    The first column is the leading log price, and each further column is the distance of the next
    log price from it. This suits a max-call or a min-put on identical assets, for which it does not
    matter which asset leads.

    Parameters
    ----------
    count : int, default 6
        The number of prices to keep, which is also the number of columns.
    lowest : bool, default False
        Whether to put the lowest price first, as for a min-put. By default the highest comes first.
    """

    count: int = 6
    lowest: bool = False

    def __post_init__(self) -> None:
        checks.field(self, "count", checks.count)

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        logs = log_prices(problem, leaders(problem.prices(states), self.count, self.lowest)[1])
        for j in range(1, logs.shape[1]):
            logs[:, j] -= logs[:, 0]
        return logs


@stored_as("LeadingVols")
@dataclass(frozen=True, eq=False)
class LeadingVols:
    """Of the assets' `vols`, those of the two highest prices, or of the two `lowest`."""

    vols: Array
    lowest: bool

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return self.vols[leaders(problem.prices(states), 2, self.lowest)[0]]


@stored_as("GeometricLevel")
@dataclass(frozen=True)
class GeometricLevel:
    """A feature map whose only column is the log of the geometric mean of the prices.

    Pass it as a method's `features`. Under GBM, the value of a `GeometricPut` depends on nothing
    else.
    """

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        logs = log_prices(problem, problem.prices(states))
        return np.einsum("ij->i", logs)[:, None] / logs.shape[1]


@stored_as("Basket")
@dataclass(frozen=True)
class Basket:
    """A feature map that summarises a basket by its level, volatility and dividend yield.

    The level is the log of the average price. The volatility is added only if the prices are
    lognormal, and the yield only if the assets' yields also differ.

    Parameters
    ----------
    law : Lognormal, optional
        The distribution of the prices. By default it is the one that the model offers.
    """

    law: Lognormal | None = None

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        prices = problem.prices(states)
        law = self.law or own_lognormal(problem)
        total = np.maximum(np.einsum("ij->i", prices), _least_price(problem))
        parts = [np.log(total / prices.shape[1])]
        if law is not None:
            variance = np.einsum("ij,ij->i", prices @ law.covariance, prices)
            parts.append(np.sqrt(np.maximum(variance, 0)) / total)
            if np.ptp(law.dividend):
                parts.append(prices @ law.dividend / total)
        return np.stack(parts, axis=1)


@stored_as("Joined")
@dataclass(frozen=True)
class Joined:
    """A feature map that places the columns of several others side by side.

    Parameters
    ----------
    parts : list of callables
        The feature maps. Each is a function from (problem, date, states) to an array of shape (n,
        k).
    """

    parts: Sequence[Features]

    def __post_init__(self) -> None:
        assign(self, parts=tuple(self.parts))

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return np.hstack([featured(part, problem, date, states) for part in self.parts])


@stored_as("Within")
@dataclass(frozen=True)
class Within:
    """A map that sees only the coordinates from `first` up to `stop`, as if they were the state."""

    first: int
    stop: int
    features: Features = State()

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return featured(self.features, problem, date, columns(states, self.first, self.stop))


@stored_as("Lead")
@dataclass(frozen=True)
class Lead:
    """How far the average price lies above the average of the coordinates `first` up to `stop`.

    That is in money, or else `in_logs`.
    """

    first: int
    stop: int
    in_logs: bool = False

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        prices = problem.prices(states)
        others = states[:, self.first : self.stop]
        level, past = (np.einsum("ij->i", x) / x.shape[1] for x in (prices, others))
        if self.in_logs:
            level = log_prices(problem, level)
            past = log_prices(problem, past)
        return (level - past)[:, None]


@stored_as("Doomed")
@dataclass(frozen=True)
class AboutToEnd:
    """1 where an imminent fixing would end the contract, and the value therefore jumps."""

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        fixings = problem.bound_payoff.fixings
        for fixing in fixings[(date < fixings) & (fixings < date + DATE_TOLERANCE)].tolist():
            states = problem.apply_fixing(states, fixing)
        return np.where(problem.alive(states), 0.0, 1.0)[:, None]


def with_reward(features: Features) -> Features:
    """The same features and the payoff, unless it is among them."""
    if isinstance(features, Joined):
        parts = features.parts
    else:
        parts = (features,)
    if Reward() in parts:
        return features
    return Joined([*parts, Reward()])


def stretches(problem: Problem, features: Features) -> Array:
    """A factor on a basis's lengths along each feature, which is above 1 for those like a vol.

    They follow only the model's other coordinates, which no payoff sees, so values are smooth.
    """
    states = sample_paths(problem, 200)[-1].copy()
    others = slice(problem.n_assets, problem.dynamics.dim)
    whole = np.ptp(featured(features, problem, problem.maturity, states), axis=0)
    states[:, others] = problem.start[others]
    rest = np.ptp(featured(features, problem, problem.maturity, states), axis=0)
    return np.where((whole > 0) & (rest == 0), _STRETCH, 1.0)
