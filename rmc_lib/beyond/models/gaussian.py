"""Models on correlated Gaussian factors: Hull and White's (1990) short rate, and a commodity.

The factors revert to zero, dX = -speed X dt + vol dW, and are stepped exactly.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np

from rmc_lib.simulator.built_in import BuiltInModel, decay_time
from rmc_lib.simulator.gbm import PerAsset
from rmc_lib.simulator.lognormal import correlation_matrix, matrix_root
from rmc_lib.support import (
    Array,
    ArrayLike,
    Generator,
    Meant,
    assign,
    checks,
    curves,
    once_each,
    stored_as,
    unlisted,
)
from rmc_lib.support.curves import Curve, CurveLike
from rmc_lib.support.times import SAME_TIME, TimeLike, listed, years

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


def _root(covariance: Array) -> Array:
    """A matrix that turns rows of independent normals into rows with this covariance."""
    sd = np.sqrt(covariance.diagonal())
    divisor = np.where(sd > 0, sd, 1.0)
    return matrix_root(covariance / np.outer(divisor, divisor)) * sd


class GaussianFactors:
    """`speeds` and `vols` are one, or one for each factor. A step runs `dt` years from time t."""

    def __init__(self, speeds: ArrayLike, vols: object, corr: ArrayLike) -> None:
        speeds = checks.vector("mean_reversion", speeds)
        self.vols = curves.numbers_or_curves("vol", vols, 0)
        if len({len(speeds), len(self.vols)} - {1}) > 1:
            raise ValueError(
                f"mean_reversion and vol must each be one number or one per factor, "
                f"got {speeds} and {self.vols}"
            )
        self.count = count = max(len(speeds), len(self.vols))
        checks.within_limit("the number of factors", count, checks.MAX_ASSETS, "use fewer")
        self.speeds = np.resize(speeds, self.count)
        self.corr = correlation_matrix(corr, self.count)

    def _pieces(self, t: float, dt: float) -> Iterator[tuple[Array, float, float]]:
        """Each stretch of constant vols: its covariance a year, its length, and the time left."""
        for begin, length in curves.pieces(self.vols, t, dt):
            vols = curves.averages(self.vols, begin, begin + length)
            yield self.corr * np.outer(vols, vols), length, dt - (begin - t) - length

    def _timeless(self, t: float) -> float:
        """0 in place of t, if steps are alike whenever they begin."""
        if isinstance(self.vols, tuple):
            return t
        return 0.0

    @once_each
    def covariance(self, t: float, dt: float) -> Array:
        """Of the factors' moves over a step."""
        speeds = np.add.outer(self.speeds, self.speeds)
        pieces = self._pieces(t, dt)
        parts = [c * decay_time(h, speeds) * np.exp(-speeds * left) for c, h, left in pieces]
        return np.sum(parts, axis=0)

    @once_each
    def with_integral(self, t: float, dt: float) -> Array:
        """The covariances of the integral of their sum over a step: with each, and with itself."""
        total = np.zeros(self.count + 1)
        for instant, length, left in self._pieces(t, dt):
            ago = left + length * (_NODES[:, None] + 1) / 2
            durations = decay_time(ago, self.speeds)
            exposure = durations @ instant
            with_each = np.exp(-self.speeds * ago) * exposure
            with_itself = np.sum(durations * exposure, 1)
            total += length / 2 * _WEIGHTS @ np.column_stack([with_each, with_itself])
        return total

    def integral_variance(self, t: float, dt: float) -> float:
        """The variance of that integral."""
        return self.with_integral(self._timeless(t), dt)[-1]

    @once_each
    def _loadings(self, t: float, dt: float, integral: bool) -> Array:
        own = _root(self.covariance(t, dt))
        if not integral:
            return own
        *shared, variance = self.with_integral(t, dt)
        explained = np.linalg.pinv(own.T) @ shared
        rest = math.sqrt(max(variance - explained @ explained, 0))
        return np.block([[own, explained[:, None]], [np.zeros(self.count), rest]])

    def step(
        self, factors: Array, t: float, dt: float, rng: Generator, integral: bool = False
    ) -> Array:
        """The factors (n, count) after a step, then on request the integral of their sum."""
        loadings = self._loadings(self._timeless(t), dt, integral)
        moved = rng.standard_normal((len(factors), len(loadings))) @ loadings
        moved[:, : self.count] += factors * np.exp(-self.speeds * dt)
        if integral:
            moved[:, -1] += factors @ decay_time(dt, self.speeds)
        return moved


class FactorModel(BuiltInModel):
    """The base of a frozen model on `GaussianFactors`."""

    rate: CurveLike
    mean_reversion: ArrayLike
    vol: PerAsset
    corr: ArrayLike

    def _check(self, largest_vol: float) -> None:
        """Keep the parameters as plain numbers and curves."""
        vol = curves.unlabelled("vol", self.vol, self.mean_reversion, "factor")
        if vol is self.vol and curves.has_curve(self.mean_reversion):
            raise ValueError("mean_reversion cannot be a curve: give a number, or one per factor")
        curves.rate_or_yield(self, "rate")
        assign(self, vol=vol)
        vols = self._factors.vols
        for name in ("mean_reversion", "corr"):
            assign(self, **{name: _plain(getattr(self, name))})
        if isinstance(vols, tuple):
            assign(self, vol=vols[0] if curves.is_curve(vol) else vols)
        else:
            assign(self, vol=_plain(vol))
        checks.fraction(self, "vol", curves.all_values(self.vol), largest_vol)

    @cached_property
    def _factors(self) -> GaussianFactors:
        return GaussianFactors(self.mean_reversion, self.vol, self.corr)


def _plain(value: object) -> Array | float:
    array = np.array(value, dtype=float)
    if array.ndim:
        return array
    return float(array)


@stored_as("HullWhite")
@dataclass(frozen=True, eq=False)
class HullWhite(FactorModel):
    """The Hull-White model of interest rates, with one or more factors.

    The short rate is the sum of mean-reverting factors, shifted to fit today's curve exactly.

    With two factors, this is the model known as G2++. The state consists of the factors, followed
    by the path's discount factor. The factors start at 0, and they are what a payoff receives in
    place of prices. The simulation is exact.

    Parameters
    ----------
    rate : float or Curve
        Today's forward rates, continuously compounded, as annual fractions.
    mean_reversion : float or list of floats
        The annual speed of mean reversion of each factor. A list gives several factors.
    vol : float, Curve, or a list of either
        The absolute volatility of each factor, so that 0.01 means one percentage point of interest
        over a year.
    corr : float or array of shape (factors, factors), default 0
        The correlation between any two factors, or the whole correlation matrix.
    meant : str or list of str, optional
        Names of parameters whose unusually large values are intended, and are not percentages.

    Examples
    --------
    >>> model = rmc.HullWhite(rate=0.04, mean_reversion=0.05, vol=0.01)
    >>> model.bond([[0.0]], t=0, maturity=10).round(4)
    array([0.6703])
    """

    rate: CurveLike
    mean_reversion: ArrayLike
    vol: PerAsset
    corr: ArrayLike = 0.0
    meant: Meant = unlisted(())

    exact_steps = unchecked = True
    _today = None

    def __post_init__(self) -> None:
        self._check(largest_vol=0.19)

    def on_calendar(self, today: date | None) -> Self:
        """Return the model whose `bond` counts calendar dates and tenors from `today`."""
        if today == self._today:
            return self
        dated = copy.copy(self)
        assign(dated, _today=today)
        return dated

    @property
    def n_assets(self) -> int:
        return self._factors.count

    @property
    def start(self) -> Array:
        return np.append(np.zeros(self.n_assets), 1.0)

    @property
    def coordinates(self) -> list[str]:
        return [*(f"Rate factor {j + 1}" for j in range(self.n_assets)), "Discount factor"]

    def _log_discount(self, t: float, end: float) -> float:
        """Of the discount between two times, were the factors to stay at zero."""
        variance = self._factors.integral_variance
        convexity = (variance(0.0, end) - variance(0.0, t)) / 2
        return -curves.average(self.rate, t, end) * (end - t) - convexity

    def advance(self, states: Array, dt: float, rng: Generator, t: float | None = None) -> Array:
        t = curves.start_time(t, True)
        moved = self._factors.step(states[:, :-1], t, dt, rng, integral=True)
        moved[:, -1] = states[:, -1] * np.exp(self._log_discount(t, t + dt) - moved[:, -1])
        return moved

    def path_discount(self, states: Array, t: float) -> Array:
        """Return each path's discount factor from time `t` to 0, given its `states` then."""
        return states[:, -1]

    def bond(
        self, prices: ArrayLike, t: TimeLike, maturity: TimeLike | Iterable[TimeLike]
    ) -> Array:
        """Return the price of a zero-coupon bond.

        To call this from a payoff of your own, give the payoff a parameter named `model`.

        Parameters
        ----------
        prices : array of shape (n, factors)
            The factors, as a payoff receives them.
        t : time
            The time at which the bond is priced. Dates and tenors count from the problem's `today`.
        maturity : time or list of times
            The time at which the bond pays 1, which must not be before `t`.

        Returns
        -------
        ndarray of shape (n,), or (n, maturities) for a list
            The bond's price in each state, in the money of time `t`.
        """
        factors = checks.points("prices", prices, self.n_assets)
        now = checks.number("t", years("t", t, self._today), 0)
        ends = [years("maturity", end, self._today) for end in listed(maturity)]
        if min(ends) < now - SAME_TIME:
            raise ValueError(f"a bond's maturity, {min(ends):g}, is before t = {now:g}")
        variance = self._factors.integral_variance
        means = [self._log_discount(now, end) + variance(now, end - now) / 2 for end in ends]
        durations = decay_time(np.subtract(ends, now), self._factors.speeds[:, None])
        bonds = np.exp(means - factors @ durations)
        if np.iterable(maturity) and not isinstance(maturity, str):
            return bonds
        return bonds[:, 0]

    def features(self, problem: object, date: float, states: Array) -> Array:
        """Return the features of `states`: a five-year yield, and the remaining factors.

        They are the same for every `problem` and `date`.
        """
        factors = states[:, : self.n_assets].copy()
        factors[:, 0] = factors @ decay_time(5, self._factors.speeds) / 5
        return factors


@stored_as("MeanReverting")
@dataclass(frozen=True, eq=False)
class MeanReverting(FactorModel):
    """A mean-reverting model of a commodity price, such as that of gas or power.

    The price is F(t) exp(X - Var X / 2), where X is a sum of factors that revert to zero.

    The state consists of the price, followed by all the factors except the first. The simulation is
    exact.

    Parameters
    ----------
    forward : float, Curve or callable
        The forward curve F(t), which is the mean price at each time. At a time where a curve
        changes, the new value applies. In a Series with a PeriodIndex, each value holds on the days
        of its period. Plain dates are accepted as keys only in a `Curve`, because elsewhere they
        might mark either the start or the end of a delivery period.
    rate : float or Curve
        The continuously compounded interest rate, as an annual fraction.
    mean_reversion : float or list of floats
        The annual speed of mean reversion of each factor. A list gives several factors.
    vol : float, Curve, or a list of either
        Each factor's volatility, as an annual fraction.
    corr : float or array of shape (factors, factors), default 0
        The correlation between any two factors, or the whole correlation matrix.
    meant : str or list of str, optional
        Names of parameters whose unusually large values are intended, and are not percentages.
    """

    forward: CurveLike | Callable[[float], float]
    rate: CurveLike
    mean_reversion: ArrayLike
    vol: PerAsset
    corr: ArrayLike = 0.0
    meant: Meant = unlisted(())

    n_assets = 1
    exact_steps = unchecked = positive = True

    def __post_init__(self) -> None:
        if isinstance(self.forward, Curve) or not callable(self.forward):
            curves.check_delivery_labels("forward", self.forward)
            checks.field(self, "forward", curves.number_or_curve)
            checks.positive("forward", curves.all_values(self.forward).min())
        self._check(largest_vol=15)

    @property
    def start(self) -> Array:
        forward = self.forward
        if isinstance(forward, Curve):
            first = forward.pairs[0][1]
        else:
            first = self.mean_price(0.0)
        return np.append(first, np.zeros(self._factors.count - 1))

    def mean_price(self, t: float) -> float:
        """Return the forward price for delivery in `t` years."""
        price = self.forward(t) if callable(self.forward) else self.forward
        return checks.positive(f"forward({t:g})", np.asarray(price).item())

    def _median(self, t: float) -> float:
        return self.mean_price(t) * math.exp(-self._factors.covariance(0.0, t).sum() / 2)

    def advance(self, states: Array, dt: float, rng: Generator, t: float | None = None) -> Array:
        t = curves.start_time(t, True)
        factors = states.copy()
        factors[:, 0] = np.log(states[:, 0] / self._median(t)) - states[:, 1:].sum(axis=1)
        moved = self._factors.step(factors, t, dt, rng)
        moved[:, 0] = self._median(t + dt) * np.exp(moved.sum(axis=1))
        return moved
