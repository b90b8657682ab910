"""Puts and calls on one asset, or on the average of several."""

from rmc_lib.payoffs.strike import StrikePayoff, option_on
from rmc_lib.support.arrays import Array
from rmc_lib.support.storable import stored


class _OnMean(StrikePayoff):
    convex = unchecked = True
    depends_on = "mean"

    def pay(self, prices: Array) -> Array:
        return option_on(prices, False, self.sign, self.strike)

    def level(self, prices: Array) -> Array:
        return prices.mean(axis=1)

    def resembles(self) -> StrikePayoff:
        """The built-in payoff whose features suit this one: itself."""
        return self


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
