"""A commodity's price, which reverts to its forward curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.models.built_in import BuiltInModel
from rmc_lib.models.gaussian import GaussianFactors, freeze_factors
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.curves import (
    Curve,
    CurveLike,
    levels,
    number_or_curve,
    rate_or_yield,
    start_time,
)
from rmc_lib.support.frozen import assign
from rmc_lib.support.storable import stored


@stored
@dataclass(frozen=True, eq=False)
class MeanReverting(BuiltInModel):
    """The price F(t) exp(X - Var X / 2), where X is a sum of factors that revert to zero.

    The state is the price, and then the factors after the first. Steps are exact.

    Parameters
    ----------
    forward : float, Curve or callable
        F(t), the mean price at each time. At one of a curve's times, its next value holds.
    rate : float or Curve
        The continuously compounded interest rate, as a fraction a year.
    mean_reversion : float or list of floats
        The speed at which each factor reverts, a year. A list gives several factors.
    vol : float or list of floats
        Each factor's volatility, as a fraction a year.
    corr : float or array of shape (factors, factors), default 0
        The correlation of every pair of factors, or the whole matrix.
    """

    forward: CurveLike | Callable[[float], float]
    rate: CurveLike
    mean_reversion: ArrayLike
    vol: ArrayLike
    corr: ArrayLike = 0.0

    n_assets = 1
    exact_steps = unchecked = positive = True

    def __post_init__(self) -> None:
        if isinstance(self.forward, Curve) or not callable(self.forward):
            assign(self, forward=number_or_curve("forward", self.forward))
            checks.positive("forward", levels(self.forward).min())
        assign(self, rate=rate_or_yield("rate", self.rate))
        freeze_factors(self)
        checks.warn_if_percent("vol", levels(self.vol), 15)

    @cached_property
    def _factors(self) -> GaussianFactors:
        return GaussianFactors(self.mean_reversion, self.vol, self.corr)

    @property
    def start(self) -> Array:
        forward = self.forward
        first = forward.pairs[0][1] if isinstance(forward, Curve) else self.mean_price(0.0)
        return np.append(first, np.zeros(self._factors.count - 1))

    def mean_price(self, t: float) -> float:
        """The forward price for `t` years."""
        price = self.forward(t) if callable(self.forward) else self.forward
        return checks.positive(f"forward({t:g})", np.asarray(price).item())

    def _median(self, t: float) -> float:
        return self.mean_price(t) * math.exp(-self._factors.covariance(t).sum() / 2)

    def advance(
        self, states: Array, dt: float, rng: np.random.Generator, t: float | None = None
    ) -> Array:
        t = start_time(t, True)
        factors = states.copy()
        factors[:, 0] = np.log(states[:, 0] / self._median(t)) - states[:, 1:].sum(axis=1)
        moved = self._factors.step(factors, dt, rng)
        moved[:, 0] = self._median(t + dt) * np.exp(moved.sum(axis=1))
        return moved
