"""Gaussian short rates: Hull and White's (1990) model, and its forms with several factors."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.models.built_in import BuiltInModel
from rmc_lib.models.gaussian import GaussianFactors, decay_time, freeze_factors
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.calendar import SAME_TIME, TimeLike, listed, years
from rmc_lib.support.curves import CurveLike, average, levels, rate_or_yield, start_time
from rmc_lib.support.frozen import assign
from rmc_lib.support.storable import stored


@stored
@dataclass(frozen=True, eq=False)
class HullWhite(BuiltInModel):
    """A short rate that is the sum of mean-reverting factors, shifted to fit today's curve exactly.

    Two factors make G2++. The state is the factors, which start at 0 and are what a payoff sees,
    and then the path's discount factor. Steps are exact.

    Parameters
    ----------
    rate : float or Curve
        Today's forward rates, continuously compounded, as a fraction a year.
    mean_reversion : float or list of floats
        The speed at which each factor reverts, a year. A list gives several factors.
    vol : float or list of floats
        Each factor's absolute volatility: 0.01 is one point of interest over a year.
    corr : float or array of shape (factors, factors), default 0
        The correlation of every pair of factors, or the whole matrix.

    Examples
    --------
    >>> model = rmc.HullWhite(rate=0.04, mean_reversion=0.05, vol=0.01)
    >>> model.bond([[0.0]], t=0, maturity=10).round(4)
    array([0.6703])
    """

    rate: CurveLike
    mean_reversion: ArrayLike
    vol: ArrayLike
    corr: ArrayLike = 0.0

    exact_steps = unchecked = True

    def __post_init__(self) -> None:
        assign(self, rate=rate_or_yield("rate", self.rate))
        freeze_factors(self)
        checks.warn_if_percent("vol", levels(self.vol), 0.19)

    @cached_property
    def _factors(self) -> GaussianFactors:
        return GaussianFactors(self.mean_reversion, self.vol, self.corr)

    @property
    def n_assets(self) -> int:
        return self._factors.count

    @property
    def start(self) -> Array:
        return np.append(np.zeros(self.n_assets), 1.0)

    @property
    def coordinates(self) -> list[str]:
        return [*(f"Rate factor {j + 1}" for j in range(self.n_assets)), "Discount factor"]

    def _variance(self, span: float) -> float:
        return self._factors.integral_variance(span)

    def _log_discount(self, t: float, end: float) -> float:
        """Of the discount between two times, were the factors to stay at zero."""
        return (
            -average(self.rate, t, end) * (end - t) - (self._variance(end) - self._variance(t)) / 2
        )

    def advance(
        self, states: Array, dt: float, rng: np.random.Generator, t: float | None = None
    ) -> Array:
        t = start_time(t, True)
        moved = self._factors.step(states[:, :-1], dt, rng, integral=True)
        moved[:, -1] = states[:, -1] * np.exp(self._log_discount(t, t + dt) - moved[:, -1])
        return moved

    def path_discount(self, states: Array, t: float) -> Array:
        """The value at time 0 of 1 paid at time `t`, on paths that are then in these `states`."""
        return states[:, -1]

    def bond(
        self, prices: ArrayLike, t: TimeLike, maturity: TimeLike | Iterable[TimeLike]
    ) -> Array:
        """The price of a zero-coupon bond. A payoff gets the model by a parameter named `model`.

        Parameters
        ----------
        prices : array of shape (n, factors)
            The factors, as a payoff receives them.
        t : time
            When the bond is priced, in years or as a tenor.
        maturity : time or list of times
            When it pays 1, not before `t`.

        Returns
        -------
        ndarray of shape (n,), or (n, maturities) for a list
            In money of time `t`.
        """
        factors = checks.points("prices", prices, self.n_assets)
        now = checks.number("t", years("t", t), 0)
        ends = [years("maturity", end) for end in listed(maturity)]
        if min(ends) < now - SAME_TIME:
            raise ValueError(f"a bond's maturity, {min(ends):g}, is before t = {now:g}")
        means = [self._log_discount(now, end) + self._variance(end - now) / 2 for end in ends]
        durations = decay_time(np.subtract(ends, now), self._factors.speeds[:, None])
        bonds = np.exp(means - factors @ durations)
        return bonds if np.iterable(maturity) and not isinstance(maturity, str) else bonds[:, 0]

    def features(self, problem: object, date: float, states: Array) -> Array:
        """For any `problem` and `date`, the factors of `states`, led by a five-year yield."""
        factors = states[:, : self.n_assets].copy()
        factors[:, 0] = factors @ decay_time(5, self._factors.speeds) / 5
        return factors
