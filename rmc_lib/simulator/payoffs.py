"""The paper's basket put and max-call (sections 4 and 6), and their mirror images."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol

import numpy as np

from rmc_lib.support import Array, ArrayLike, Floats, checks, compiled, simd, stored_as


# NumPy reduces over a short last axis several times more slowly than this loop.
@compiled
def _row_payoffs(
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
    """Return each row's highest price or, with a sign of -1, its lowest."""
    out = np.empty(len(prices))
    _row_payoffs(prices, True, sign, 0.0, -np.inf, out)
    return sign * out


@dataclass(frozen=True)
class StrikePayoff:
    """A call (`sign` 1) or a put (-1) on the `underlying` of the prices that `depends_on` names."""

    strike: float
    sign: ClassVar[float]
    depends_on: ClassVar[Literal["mean", "extreme", "geometric mean"]] = "mean"
    convex = unchecked = True

    def __post_init__(self) -> None:
        checks.field(self, "strike", checks.positive)

    def __call__(self, prices: ArrayLike) -> Array:
        return self.pay(checks.points("prices", prices))

    def pay(self, prices: Array) -> Array:
        """Return the payoff for each row of `prices`, a float array of shape (n, assets)."""
        out = np.empty(len(prices))
        extreme = self.depends_on == "extreme"
        _row_payoffs(prices, extreme, self.sign, self.sign * self.strike, 0.0, out)
        return out

    def underlying(self, prices: Array) -> Array:
        """Return the one number on which the payoff depends, for each row of `prices`."""
        if self.depends_on == "extreme":
            return highest(prices, self.sign)
        return prices.mean(axis=1)

    def resembles(self) -> StrikePayoff:
        """Return the built-in payoff whose features suit this one, which is itself."""
        return self


class Resembles(Protocol):
    def resembles(self) -> StrikePayoff:
        """Return the built-in payoff whose features suit this one."""


@stored_as("Put")
class Put(StrikePayoff):
    """A put on one asset, or a basket put on several. It pays (strike - average price)+.

    Parameters
    ----------
    strike : float
        The strike price.

    Examples
    --------
    >>> rmc.Put(40)([[36.0], [44.0]])
    array([4., 0.])
    """

    sign = -1.0


@stored_as("Call")
class Call(StrikePayoff):
    """A call on one asset, or a basket call on several. It pays (average price - strike)+.

    Parameters
    ----------
    strike : float
        The strike price.
    """

    sign = 1.0


@compiled
def _mean_extreme(prices: Array, growth: Floats, shares: Floats, floor: float, out: Array) -> None:
    """The sum over the columns of `growth`, by their `shares`, of (highest price - floor)+."""
    assets, padded = growth.shape
    width = simd.width(growth)
    lanes = simd.scratch(growth, 1)
    for i in range(len(prices)):
        total = simd.filled(growth, 0.0)
        for first in range(0, padded, width):
            best = simd.filled(growth, floor)
            for j in range(assets):
                best = simd.larger(simd.load(growth, j * padded + first) * prices[i, j], best)
            total += (best - floor) * simd.load(shares, first)
        simd.store(lanes, 0, total)
        for k in range(width):
            out[i] += lanes[k]


class _OnExtreme(StrikePayoff):
    depends_on = "extreme"

    def mean_over(self, prices: Array, growth: Floats) -> Array:
        """Return the mean payoff when `prices` (n, assets) grow by each column of `growth`."""
        n_draws = growth.shape[1]
        if missing := -n_draws % simd.SINGLES:
            growth = np.pad(growth, [(0, 0), (0, missing)])
        shares = (np.arange(n_draws + missing) < n_draws).astype(growth.dtype) / n_draws
        out = np.zeros(len(prices))
        _mean_extreme(self.sign * prices, growth, shares, self.sign * self.strike, out)
        return out


@stored_as("MaxCall")
class MaxCall(_OnExtreme):
    """A call on the best of several assets. It pays (highest price - strike)+.

    Parameters
    ----------
    strike : float
        The strike price.

    Examples
    --------
    >>> rmc.MaxCall(100)([[90.0, 120.0]])
    array([20.])
    """

    sign = 1.0


@stored_as("MinPut")
class MinPut(_OnExtreme):
    """A put on the worst of several assets. It pays (strike - lowest price)+.

    Parameters
    ----------
    strike : float
        The strike price.
    """

    sign = -1.0
