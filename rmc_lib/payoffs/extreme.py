"""Options on the asset that is furthest in the money."""

import numpy as np

from rmc_lib.payoffs.strike import StrikePayoff, highest, option_on
from rmc_lib.support import simd
from rmc_lib.support.arrays import Array, Floats
from rmc_lib.support.compiled import compiled
from rmc_lib.support.storable import stored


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
    convex = unchecked = True
    depends_on = "extreme"

    def pay(self, prices: Array) -> Array:
        return option_on(prices, True, self.sign, self.strike)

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

    def resembles(self) -> StrikePayoff:
        """The built-in payoff whose features suit this one: itself."""
        return self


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
