"""Payoffs: functions from prices of shape (n, assets) to undiscounted values of shape (n,)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rmc_lib.problem.factors import Fixed, Pooled, Ranked, View
from rmc_lib.problem.features import Basket, GeometricLevel, Joined, Ordered
from rmc_lib.problem.lognormal import Lognormal
from rmc_lib.problem.outlook import Outlook
from rmc_lib.support import checks, lanes
from rmc_lib.support.arrays import Array, assign
from rmc_lib.support.compiled import compiled
from rmc_lib.support.parts import stored

Payoff = Callable[..., Array]


# NumPy reduces over a short last axis several times more slowly than this loop.
@compiled
def _reduce(
    prices: Array, extreme: bool, sign: float, shift: float, floor: float, out: Array
) -> None:
    for i in range(len(prices)):
        best = total = sign * prices[i, 0]
        for j in range(1, prices.shape[1]):
            price = sign * prices[i, j]
            best, total = price if price > best else best, total + price
        value = (best if extreme else total / prices.shape[1]) - shift
        out[i] = value if value > floor else floor


def highest(prices: Array, sign: float = 1.0) -> Array:
    """Each row's highest price, or with sign -1 its lowest."""
    _reduce(prices, True, sign, 0.0, -np.inf, out := np.empty(len(prices)))
    return sign * out


@compiled
def _mean_extreme(
    prices: Array, growth: Any, n: int, sign: float, floor: float, out: Array
) -> None:
    """The mean over the first n columns of `growth` of max(0, sign x the moved prices - floor)."""
    width, (assets, padded) = lanes.width(growth), growth.shape
    work, row = lanes.scratch(growth, 4), lanes.scratch(growth, assets // width + 1)
    for i in range(len(prices)):
        for j in range(assets):
            row[j] = sign * prices[i, j]
        total = 0.0
        for first in range(0, padded, 4 * width):
            a = b = c = d = lanes.filled(growth, floor)
            for j in range(assets):
                at = j * padded + first
                a = lanes.larger(lanes.load(growth, at) * row[j], a)
                b = lanes.larger(lanes.load(growth, at + width) * row[j], b)
                c = lanes.larger(lanes.load(growth, at + 2 * width) * row[j], c)
                d = lanes.larger(lanes.load(growth, at + 3 * width) * row[j], d)
            count = n - first
            if count >= 4 * width:
                a, count = (a - floor) + (b - floor) + (c - floor) + (d - floor) + floor, width
            lanes.store(work, 0, a - floor)
            lanes.store(work, width, b - floor)
            lanes.store(work, 2 * width, c - floor)
            lanes.store(work, 3 * width, d - floor)
            for k in range(count):
                total += work[k]
        out[i] = total / n


@dataclass(frozen=True)
class StrikePayoff:
    """A call (sign 1) or a put (sign -1) on some `level` of the prices.

    `view` says what matters under a lognormal `law`. `sketch` is that law if the model did not
    offer it, and `direct` says that this payoff is paid as it stands, with no memory around it.
    """

    strike: float
    sign: ClassVar[float]

    def __post_init__(self) -> None:
        assign(self, strike=checks.positive("strike", self.strike))

    def __call__(self, prices: Array) -> Array:
        return self.pay(checks.points("prices", prices))

    def pay(self, prices: Array) -> Array:
        """The payoff of a float array of shape (n, assets)."""
        raise NotImplementedError

    def level(self, prices: Array) -> Array:
        """The one number in each row on which the payoff depends."""
        raise NotImplementedError

    def view(self, law: Lognormal, sketch: Lognormal | None, direct: bool) -> View:
        raise NotImplementedError


class OnMean(StrikePayoff):
    """Pays on the average of the assets."""

    convex = unchecked = True

    def pay(self, prices: Array) -> Array:
        _reduce(
            prices, False, self.sign, self.sign * self.strike, 0.0, out := np.empty(len(prices))
        )
        return out

    def level(self, prices: Array) -> Array:
        return prices.mean(axis=1)

    def view(self, law: Lognormal, sketch: Lognormal | None, direct: bool) -> View:
        basket = Basket(sketch)
        return View(basket, basket, Pooled(sketch)) if law.full_rank else View(basket)


class OnExtreme(StrikePayoff):
    """Pays on the asset that is furthest in the money."""

    convex = unchecked = True

    def pay(self, prices: Array) -> Array:
        _reduce(prices, True, self.sign, self.sign * self.strike, 0.0, out := np.empty(len(prices)))
        return out

    def level(self, prices: Array) -> Array:
        return highest(prices, self.sign)

    def mean_over(self, prices: Array, growth: Array) -> Array:
        """The mean payoff when the prices grow by each column of `growth` (assets, draws)."""
        n, out = growth.shape[1], np.zeros(len(prices))
        if missing := -n % (4 * lanes.SINGLES):
            growth = np.pad(growth, [(0, 0), (0, missing)])
        _mean_extreme(prices, growth, n, self.sign, self.sign * self.strike, out)
        return out

    def view(self, law: Lognormal, sketch: Lognormal | None, direct: bool) -> View:
        n, lowest = len(law.vol), self.sign < 0
        features: Any = Joined([Ordered(2, lowest), Outlook(256, sketch, self)])
        if law.exchangeable and (n <= 5 or not direct):
            features = Ordered(5 if direct else 4, lowest)
        if law.full_rank and (law.exchangeable or n > 5):
            return View(features, Ordered(3, lowest), Ranked(4 if n <= 10 else 8, lowest, sketch))
        return View(features)


@stored
class Put(OnMean):
    """(strike - average price)+: a plain put on one asset, a basket put on several."""

    sign = -1.0


@stored
class Call(OnMean):
    """(average price - strike)+."""

    sign = 1.0


@stored
class MaxCall(OnExtreme):
    """(highest price - strike)+."""

    sign = 1.0


@stored
class MinPut(OnExtreme):
    """(strike - lowest price)+."""

    sign = -1.0


@stored
class GeometricPut(StrikePayoff):
    """(strike - geometric mean of the prices)+."""

    sign = -1.0
    convex = unchecked = True

    def pay(self, prices: Array) -> Array:
        return np.maximum(self.strike - self.level(prices), 0.0)

    def level(self, prices: Array) -> Array:
        if (lowest := prices.min(initial=1.0)) < 0:
            raise ValueError(f"a geometric mean needs prices of at least 0, got {lowest:g}")
        return np.exp(np.einsum("ij->i", np.log(np.maximum(prices, 1e-300))) / prices.shape[1])

    def view(self, law: Lognormal, sketch: Lognormal | None, direct: bool) -> View:
        level, size = GeometricLevel(), np.linalg.norm(total := law.loadings @ law.vol)
        return View(level, level, Fixed(total[:, None] / size)) if size > 0 else View(level)
