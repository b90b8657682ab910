"""The paper's basket put and max-call (sections 4 and 6), and their mirror images."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.support import Array, Floats, assign, checks, compiled, simd, stored


# NumPy reduces over a short last axis several times more slowly than this loop.
@compiled
def _row_levels(
    prices: Array, extreme: bool, sign: float, shift: float, floor: float, out: Array
) -> None:
    for i in range(len(prices)):
        best = total = sign * prices[i, 0]
        for j in range(1, prices.shape[1]):
            price = sign * prices[i, j]
            best = price if price > best else best
            total += price
        value = (best if extreme else total / prices.shape[1]) - shift
        out[i] = value if value > floor else floor


def highest(prices: Array, sign: float = 1.0) -> Array:
    """Each row's highest price, or with sign -1 its lowest."""
    out = np.empty(len(prices))
    _row_levels(prices, True, sign, 0.0, -np.inf, out)
    return sign * out


@dataclass(frozen=True)
class StrikePayoff:
    """A call (`sign` 1) or a put (-1) on the `level` of the prices that `depends_on` names."""

    strike: float
    sign: ClassVar[float]
    depends_on: ClassVar[Literal["mean", "extreme", "geometric mean"]]
    convex = unchecked = True

    def __post_init__(self) -> None:
        assign(self, strike=checks.positive("strike", self.strike))

    def __call__(self, prices: ArrayLike) -> Array:
        return self.pay(checks.points("prices", prices))

    def pay(self, prices: Array) -> Array:
        """The payoffs (n,) of `prices`, a float array of shape (n, assets)."""
        out = np.empty(len(prices))
        extreme = self.depends_on == "extreme"
        _row_levels(prices, extreme, self.sign, self.sign * self.strike, 0.0, out)
        return out

    def level(self, prices: Array) -> Array:
        """For each row of `prices` (n, assets), the one number on which the payoff depends."""
        raise NotImplementedError

    def resembles(self) -> StrikePayoff:
        """The built-in payoff whose features suit this one: itself."""
        return self

    def view(self, law: object, sketch: object, direct: object) -> StrikePayoff:
        """`resembles`, under its earlier name (see legacy.py). The arguments are not used."""
        return self


class Resembles(Protocol):
    def resembles(self) -> StrikePayoff:
        """The built-in payoff whose features suit this one."""


class _OnMean(StrikePayoff):
    depends_on = "mean"

    def level(self, prices: Array) -> Array:
        return prices.mean(axis=1)


@stored
class Put(_OnMean):
    """(strike - average price)+: a plain put on one asset, and a basket put on several.

    Parameters
    ----------
    strike : float
        The strike, in money.

    Examples
    --------
    >>> rmc.Put(40)([[36.0], [44.0]])
    array([4., 0.])
    """

    sign = -1.0


@stored
class Call(_OnMean):
    """(average price - strike)+: a plain call on one asset, and a basket call on several.

    Parameters
    ----------
    strike : float
        The strike, in money.
    """

    sign = 1.0


@compiled
def _mean_extreme(
    prices: Array, growth: Floats, n: int, sign: float, floor: float, out: Array
) -> None:
    """The mean over the first n columns of `growth` of max(0, sign x the moved prices - floor)."""
    assets, padded = growth.shape
    width = simd.width(growth)
    work = simd.scratch(growth, 4)
    row = simd.scratch(growth, assets // width + 1)
    for i in range(len(prices)):
        for j in range(assets):
            row[j] = sign * prices[i, j]
        total = 0.0
        for first in range(0, padded, 4 * width):
            a = b = c = d = simd.filled(growth, floor)
            for j in range(assets):
                at = j * padded + first
                a = simd.larger(simd.load(growth, at) * row[j], a)
                b = simd.larger(simd.load(growth, at + width) * row[j], b)
                c = simd.larger(simd.load(growth, at + 2 * width) * row[j], c)
                d = simd.larger(simd.load(growth, at + 3 * width) * row[j], d)
            count = n - first
            if count >= 4 * width:
                a = (a - floor) + (b - floor) + (c - floor) + (d - floor) + floor
                count = width
            simd.store(work, 0, a - floor)
            simd.store(work, width, b - floor)
            simd.store(work, 2 * width, c - floor)
            simd.store(work, 3 * width, d - floor)
            for k in range(count):
                total += work[k]
        out[i] = total / n


class _OnExtreme(StrikePayoff):
    depends_on = "extreme"

    def level(self, prices: Array) -> Array:
        return highest(prices, self.sign)

    def mean_over(self, prices: Array, growth: Floats) -> Array:
        """The mean payoff when `prices` (n, assets) grow by each column of `growth`."""
        n_draws = growth.shape[1]
        if missing := -n_draws % (4 * simd.SINGLES):
            growth = np.pad(growth, [(0, 0), (0, missing)])
        out = np.zeros(len(prices))
        _mean_extreme(prices, growth, n_draws, self.sign, self.sign * self.strike, out)
        return out


@stored
class MaxCall(_OnExtreme):
    """(highest price - strike)+.

    Parameters
    ----------
    strike : float
        The strike, in money.

    Examples
    --------
    >>> rmc.MaxCall(100)([[90.0, 120.0]])
    array([20.])
    """

    sign = 1.0


@stored
class MinPut(_OnExtreme):
    """(strike - lowest price)+.

    Parameters
    ----------
    strike : float
        The strike, in money.
    """

    sign = -1.0
