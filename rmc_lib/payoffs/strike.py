"""Calls and puts on one level of the prices."""

from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.compiled import compiled
from rmc_lib.support.frozen import assign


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


def option_on(prices: Array, extreme: bool, sign: float, strike: float) -> Array:
    """A call (sign 1) or a put (sign -1) on each row's mean, or on its `extreme` price."""
    out = np.empty(len(prices))
    _row_levels(prices, extreme, sign, sign * strike, 0.0, out)
    return out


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

    def __post_init__(self) -> None:
        assign(self, strike=checks.positive("strike", self.strike))

    def __call__(self, prices: ArrayLike) -> Array:
        return self.pay(checks.points("prices", prices))

    def pay(self, prices: Array) -> Array:
        """The payoffs (n,) of `prices`, a float array of shape (n, assets)."""
        raise NotImplementedError

    def level(self, prices: Array) -> Array:
        """For each row of `prices` (n, assets), the one number on which the payoff depends."""
        raise NotImplementedError

    def view(self, law: object, sketch: object, direct: object) -> "StrikePayoff":
        """`resembles`, under its earlier name. The arguments are not used."""
        return self


class Resembles(Protocol):
    def resembles(self) -> StrikePayoff:
        """The built-in payoff whose features suit this one."""
