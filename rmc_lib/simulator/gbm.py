"""Geometric Brownian motion, with curves and cash dividends."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.simulator.built_in import BuiltInModel
from rmc_lib.simulator.lognormal import LEAST_EIGENVALUE, Lognormal, correlation_matrix, matrix_root
from rmc_lib.simulator.normals import normals
from rmc_lib.simulator.protocols import check_prices
from rmc_lib.support import (
    Array,
    Generator,
    Meant,
    assign,
    checks,
    compiled,
    curves,
    once_each,
    stored_as,
    unlisted,
)
from rmc_lib.support.curves import CashDividends, CurveLike
from rmc_lib.support.times import SAME_TIME, TimeLike, listed

PerAsset = CurveLike | Sequence[CurveLike] | Array
"""One number or curve for all assets, or one for each."""
CashLike = CashDividends | Mapping[TimeLike, ArrayLike] | Sequence[Mapping[TimeLike, float]]


@compiled
def _log_returns(shocks: Array, drift: Array, scale: Array, out: Array) -> None:
    for i in range(shocks.shape[0]):
        for j in range(shocks.shape[1]):
            out[i, j] = drift[j] + scale[j] * shocks[i, j]


def _cash_dividends(given: Any, n: int) -> CashDividends | None:
    if isinstance(given, list | tuple) and any(isinstance(item, Mapping) for item in given):
        own = [dict(CashDividends(item or {}).pairs) for item in given]
        if len(own) != n:
            raise ValueError(f"cash_dividends must list {n} assets' dividends, got {len(own)}")
        given = {time: [each.get(time, 0) for each in own] for part in own for time in part}
    if given is None:
        return None
    if isinstance(given, CashDividends):
        paid = given
    else:
        paid = CashDividends(given)
    if paid or paid._stated:
        return paid.for_each(n)
    return None


class _Piece(NamedTuple):
    """A stretch of constant vol: the mean and sd of its log returns, and the cash after.

    Its `weight` is the root of its share of the step's variance.
    """

    drift: Array
    scale: Array
    cash: Array | None
    weight: float = 1.0


@stored_as("GBM")
@dataclass(frozen=True, eq=False, repr=False)
class GBM(BuiltInModel):
    """Geometric Brownian motion (eq. 4.1), which is simulated exactly::

        dS = (rate - dividend) S dt + vol S dW.

    Parameters
    ----------
    spot : float or array of shape (assets,)
        The prices at time 0.
    rate : float or Curve
        The continuously compounded interest rate, as an annual fraction.
    vol : float, Curve, or one of either for each asset
        The volatility, as an annual fraction: 0.2 is 20%.
    dividend : float, Curve, or one of either for each asset, default 0
        The dividend yield, as an annual fraction.
    corr : float or array of shape (assets, assets), default 0
        The correlation between any two assets, or the whole correlation matrix.
    cash_dividends : mapping or list of mappings, optional
        A mapping from times to cash amounts, either for all the assets or for each one. A dividend
        lowers the price at its time, but never below zero. A dividend on a calendar date before
        `today` is left out.
    meant : str or list of str, optional
        Names of parameters whose unusually large values are intended, and are not percentages.

    Examples
    --------
    >>> rmc.GBM(spot=[90, 90], rate=0.05, vol=0.2, dividend=0.1).n_assets
    2
    """

    spot: ArrayLike
    rate: CurveLike
    vol: PerAsset
    dividend: PerAsset = 0.0
    corr: ArrayLike = 0.0
    cash_dividends: CashLike | None = None
    meant: Meant = unlisted(())

    exact_steps = True
    unchecked = True
    positive = True

    def __post_init__(self) -> None:
        names = ("spot", "vol", "dividend", "corr")
        given = {name: curves.unlabelled(name, getattr(self, name), self.spot) for name in names}
        per_asset = {
            "spot": checks.vector("spot", self.spot, 0, strict=True),
            "vol": curves.numbers_or_curves("vol", given["vol"], 0),
            "dividend": curves.numbers_or_curves("dividend", given["dividend"]),
        }
        n = max(map(len, per_asset.values()))
        lists = [k for k in per_asset if np.iterable(given[k]) and not curves.is_curve(given[k])]
        if any(len(per_asset[name]) != n for name in lists):
            found = ", ".join(f"{name}={checks.shown(given[name])}" for name in lists)
            raise ValueError(
                "the parameters' lengths differ: give each as a number or as one value per "
                f"asset, got {found}"
            )
        checks.within_limit("the number of assets", n, checks.MAX_ASSETS, "group them")
        for name, values in per_asset.items():
            for_all = list(values) * (n // len(values))
            assign(self, **{name: curves.numbers_or_curves(name, for_all)})
        curves.rate_or_yield(self, "rate")
        assign(self, corr=correlation_matrix(self.corr, n))
        assign(self, cash_dividends=_cash_dividends(self.cash_dividends, n))
        checks.fraction(self, "vol", curves.all_values(self.vol), 3)
        checks.fraction(self, "dividend", curves.all_values(self.dividend), 0.99)

    def __repr__(self) -> str:
        def brief(values: object) -> str:
            items = np.asarray(values).tolist()
            return repr(items[0] if items.count(items[0]) == len(items) else items)

        if self.n_assets > 1:
            pairs = self._corr[np.triu_indices(self.n_assets, 1)]
        else:
            pairs = np.zeros(1)
        if np.ptp(pairs) == 0:
            corr = brief(pairs)
        else:
            corr = checks.shown(self.corr)
        if 1 < self.n_assets <= 6:
            spot = self.start.tolist()
        else:
            spot = brief(self.spot)
        if self.cash_dividends:
            cash = f", cash_dividends={self.cash_dividends}"
        else:
            cash = ""
        return (
            f"GBM(spot={spot}, rate={self.rate}, vol={brief(self.vol)}, "
            f"dividend={brief(self.dividend)}, corr={corr}{cash})"
        )

    @property
    def n_assets(self) -> int:
        return len(self.start)

    @cached_property
    def start(self) -> Array:
        """The state at time 0, which is the spot minus any cash dividend paid then."""
        if isinstance(self.cash_dividends, CashDividends):
            paid = self.cash_dividends.pairs
        else:
            paid = ()
        today = sum(np.array(amounts) for time, amounts in paid if time == 0)
        left = np.asarray(self.spot) - today
        return checks.vector("spot less today's dividend", left, 0, strict=True)

    @property
    def _corr(self) -> Array:
        return np.asarray(self.corr)

    @cached_property
    def independent(self) -> bool:
        return np.array_equal(self.corr, np.eye(self.n_assets))

    @cached_property
    def corr_root(self) -> Array:
        if self.independent:
            return self._corr
        return matrix_root(self._corr)

    def _covariance(self, time: float) -> Array:
        return self._corr * sum(np.outer(p.scale, p.scale) for p in self._pieces(0.0, time))

    @cached_property
    def _varying(self) -> bool:
        curved = any(map(curves.has_curve, (self.rate, self.vol, self.dividend)))
        return curved or bool(self.cash_dividends)

    @once_each
    def _pieces(self, t: float | None, dt: float) -> list[_Piece]:
        """Cut a step into pieces, wherever a volatility changes or cash is paid."""
        if self._varying:
            t = curves.start_time(t, True)
        else:
            t = 0.0
        cuts = curves.pieces([*listed(self.vol), self.cash_dividends], t, dt)
        pieces = [self._piece(begin, length) for begin, length in cuts]
        sizes = [math.hypot(*piece.scale, 1e-100) for piece in pieces]
        weights = np.divide(sizes, math.hypot(*sizes))
        return [piece._replace(weight=w) for piece, w in zip(pieces, weights, strict=True)]

    def _piece(self, begin: float, length: float) -> _Piece:
        end = begin + length
        variance = curves.averages(self.vol, begin, end, 2)
        carry = curves.average(self.rate, begin, end) - curves.averages(self.dividend, begin, end)
        cash = None
        paid = self.cash_dividends
        if isinstance(paid, CashDividends) and paid:
            due = (begin + SAME_TIME <= paid.times) & (paid.times < end + SAME_TIME)
            cash = None
            if due.any():
                cash = paid.values[due].sum(axis=0)
        return _Piece((carry - variance / 2) * length, np.sqrt(variance * length), cash)

    def correlated(self, shocks: Array) -> Array:
        """Turn independent standard normals into the correlated shocks of the assets."""
        if self.independent:
            return shocks
        return shocks @ self.corr_root

    def _growth(self, shocks: Array, piece: _Piece) -> Array:
        out = np.empty(shocks.shape)
        _log_returns(self.correlated(shocks), piece.drift, piece.scale, out)
        return np.exp(out, out=out)

    def advance_with_shocks(
        self, states: Array, dt: float, rng: Generator, t: float | None = None
    ) -> tuple[Array, Array]:
        """Return the new states, and the (n, assets) independent normals behind them."""
        pieces = self._pieces(t, dt)
        total = np.zeros(())
        for piece in pieces:
            shocks = normals(rng, states.shape)
            moved = self._growth(shocks, piece)
            moved *= states
            if piece.cash is not None:
                moved = np.maximum(moved - piece.cash, 0)
            if len(pieces) == 1:
                return moved, shocks
            states = moved
            total = total + shocks * piece.weight
        return states, total

    def advance(self, states: Array, dt: float, rng: Generator, t: float | None = None) -> Array:
        moved, _ = self.advance_with_shocks(states, dt, rng, t)
        return moved

    def check_states(self, name: str, states: Array) -> None:
        """Refuse impossible `states` of shape (n, assets). The error calls them `name`."""
        check_prices(name, states[states != 0] if self.cash_dividends else states)

    def forward(self, t: float, dt: float) -> Array | None:
        """Return the growth factors of the mean prices over a step, or None if it pays cash."""
        pieces = self._pieces(t, dt)
        if any(piece.cash is not None for piece in pieces):
            return None
        return np.exp(sum(piece.drift + piece.scale**2 / 2 for piece in pieces))

    def lognormal(self, start: float, end: float) -> Lognormal:
        """Return the average parameters between two times, counting cash dividends as a yield."""
        paid = sum(p.cash for p in self._pieces(start, end - start) if p.cash is not None)
        cash_yield = paid / self.start / max(end - start, SAME_TIME)
        dividend = curves.averages(self.dividend, start, end) + cash_yield
        vol = np.sqrt(curves.averages(self.vol, start, end, 2))
        return Lognormal(curves.average(self.rate, start, end), dividend, vol, self.corr_root)

    @property
    def has_density(self) -> bool:
        """Whether the state has a lognormal density that is far from degenerate."""
        moving = not self.cash_dividends and curves.all_values(self.vol).min() > 0
        return bool(moving and np.linalg.eigvalsh(self._corr)[0] > LEAST_EIGENVALUE)

    def density(self, time: float, states: Array) -> Array:
        """Return the lognormal density p(time, x | 0, spot), up to a constant factor."""
        logs = np.log(np.maximum(states, 1e-300) / self.start)
        centred = logs - sum(piece.drift for piece in self._pieces(0.0, time))
        distance = np.sum(centred * np.linalg.solve(self._covariance(time), centred.T).T, axis=1)
        return np.exp(-distance / 2 - logs.sum(axis=1))
