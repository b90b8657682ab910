"""The put on a geometric mean."""

from __future__ import annotations

import numpy as np

from rmc_lib.simulator.payoffs import StrikePayoff
from rmc_lib.support import Array, stored_as


@stored_as("GeometricPut")
class GeometricPut(StrikePayoff):
    """A put on a geometric basket. It pays (strike - geometric mean of the prices)+.

    Parameters
    ----------
    strike : float
        The strike price.
    """

    sign = -1.0
    convex = unchecked = True
    depends_on = "geometric mean"

    def pay(self, prices: Array) -> Array:
        return np.maximum(self.strike - self.underlying(prices), 0.0)

    def underlying(self, prices: Array) -> Array:
        lowest = prices.min(initial=1.0)
        if lowest < 0:
            raise ValueError(f"a geometric mean needs prices of at least 0, got {lowest:g}")
        logs = np.log(np.maximum(prices, 1e-300))
        return np.exp(np.einsum("ij->i", logs) / prices.shape[1])

    def resembles(self) -> StrikePayoff:
        """Return the built-in payoff whose features suit this one, which is itself."""
        return self
