"""Payoffs: functions from prices of shape (n, assets) to undiscounted values of shape (n,)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numba import njit

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign

Payoff = Callable[[Array], Array]


# NumPy reduces over a short last axis several times more slowly than these loops.
@njit(cache=True, nogil=True)
def _on_mean(prices: Array, sign: float, strike: float) -> Array:
    out = np.empty(len(prices))
    for i in range(len(prices)):
        total = 0.0
        for j in range(prices.shape[1]):
            total += prices[i, j]
        out[i] = max(sign * (total / prices.shape[1] - strike), 0.0)
    return out


@njit(cache=True, nogil=True)
def _on_extreme(prices: Array, sign: float, strike: float) -> Array:
    out = np.empty(len(prices))
    for i in range(len(prices)):
        best = sign * strike
        for j in range(prices.shape[1]):
            best = max(best, sign * prices[i, j])
        out[i] = best - sign * strike
    return out


@dataclass(frozen=True)
class StrikePayoff:
    """A call (sign 1) or a put (sign -1) on some level of the prices. Each is convex."""

    strike: float
    sign: ClassVar[float]

    def __post_init__(self) -> None:
        assign(self, strike=checks.positive("strike", self.strike))

    def __call__(self, prices: Array) -> Array:
        return self.pay(checks.points("prices", prices))

    def pay(self, prices: Array) -> Array:
        """The payoff of a float array of shape (n, assets)."""
        raise NotImplementedError


class OnMean(StrikePayoff):
    """Pays on the average of the assets."""

    def pay(self, prices: Array) -> Array:
        return _on_mean(prices, self.sign, self.strike)


class OnExtreme(StrikePayoff):
    """Pays on the asset that is furthest in the money."""

    def pay(self, prices: Array) -> Array:
        return _on_extreme(prices, self.sign, self.strike)


class Put(OnMean):
    """(strike - average price)+: a plain put on one asset, a basket put on several."""

    sign = -1.0


class Call(OnMean):
    """(average price - strike)+."""

    sign = 1.0


class MaxCall(OnExtreme):
    """(highest price - strike)+."""

    sign = 1.0


class MinPut(OnExtreme):
    """(strike - lowest price)+."""

    sign = -1.0


class GeometricPut(StrikePayoff):
    """(strike - geometric mean of the prices)+."""

    sign = -1.0

    def pay(self, prices: Array) -> Array:
        level = np.exp(np.einsum("ij->i", np.log(prices)) / prices.shape[1])
        return np.maximum(self.strike - level, 0.0)


def is_built_in(payoff: Payoff) -> bool:
    """Whether the payoff is one of the above, whose form the library may rely on."""
    return type(payoff) in (Put, Call, MaxCall, MinPut, GeometricPut)
