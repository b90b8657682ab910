"""Geometric Brownian motion, with curves and cash dividends."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmc_lib.problem.calendar import SAME_TIME
from rmc_lib.problem.curves import (
    CashDividends,
    Curve,
    average,
    has_curve,
    levels,
    number_or_curve,
    start_time,
)
from rmc_lib.problem.lognormal import Lognormal, matrix_root
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign
from rmc_lib.support.compiled import compiled
from rmc_lib.support.parts import stored
from rmc_lib.support.streams import normals


@compiled
def _log_returns(shocks: Array, drift: Array, scale: Array, out: Array) -> None:
    for i in range(shocks.shape[0]):
        for j in range(shocks.shape[1]):
            out[i, j] = drift[j] + scale[j] * shocks[i, j]


def _correlation_matrix(corr: Any, n: int) -> Array:
    matrix = np.array(checks.finite("corr", corr))
    if np.abs(matrix).max(initial=0) > 1 + 1e-12:
        raise ValueError(f"corr must lie between -1 and 1, got {checks.shown(corr)}")
    if matrix.ndim == 0:
        matrix = np.where(np.eye(n, dtype=bool), 1.0, matrix)
    if matrix.shape != (n, n):
        raise ValueError(f"corr must be a number or a {n} x {n} matrix, got {checks.shown(corr)}")
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise ValueError(f"corr must be symmetric with a unit diagonal, got {checks.shown(corr)}")
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -1e-10:
        raise ValueError(
            f"corr must be positive semi-definite for {n} assets, got {checks.shown(corr)} "
            f"with an eigenvalue of {lowest:.3g}"
        )
    matrix.flags.writeable = False
    return matrix


def _per_asset(name: str, value: Any, low: float = -math.inf) -> Any:
    """An array of numbers, or a tuple if there are curves among them."""
    if not has_curve(value):
        return checks.vector(name, value, low)
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(number_or_curve(name, item, low) for item in items)


def _cash_dividends(given: Any, n: int) -> CashDividends | None:
    if isinstance(given, list | tuple) and any(isinstance(item, Mapping) for item in given):
        own = [dict(CashDividends(item or {}).points) for item in given]
        if len(own) != n:
            raise ValueError(f"cash_dividends must list {n} assets' dividends, got {len(own)}")
        given = {time: [each.get(time, 0) for each in own] for part in own for time in part}
    points = given.points if isinstance(given, CashDividends) else given
    points = () if points is None else CashDividends(points).points
    if any(np.size(amounts) not in (1, n) for _, amounts in points):
        raise ValueError(f"cash_dividends must be one amount or {n} a time, got {points}")
    spread = [(time, np.resize(amounts, n)) for time, amounts in points]
    return CashDividends(spread) if spread else None


class _Piece(NamedTuple):
    """A stretch of constant vol: the mean and deviation of its log returns, and the cash after."""

    length: float
    drift: Array
    scale: Array
    cash: Array | None


@stored
@dataclass(frozen=True, eq=False, repr=False)
class GBM:
    """Correlated assets with dS = (rate - dividend) S dt + vol S dW, stepped exactly (eq. 4.1).

    `spot`, `vol` and `dividend` are one value or one per asset; `corr` is a number or a matrix.
    `rate`, `vol` and `dividend` may be curves. `cash_dividends` maps times to amounts, or is a
    list of such maps, one per asset. Each drops the price at its time, never below zero.
    """

    spot: Any
    rate: Any
    vol: Any
    dividend: Any = 0.0
    corr: Any = 0.0
    cash_dividends: Any = None

    exact_steps = True
    unchecked = True
    positive = True

    def __post_init__(self) -> None:
        per_asset = {
            "spot": checks.vector("spot", self.spot, 0, strict=True),
            "vol": _per_asset("vol", self.vol, 0),
            "dividend": _per_asset("dividend", self.dividend),
        }
        given = {name: getattr(self, name) for name in per_asset}
        listed: dict[str, Any] = {
            k: v for k, v in given.items() if np.iterable(v) and not isinstance(v, Mapping)
        }
        n = max(map(len, per_asset.values()))
        if any(len(values) != n for values in listed.values()):
            found = ", ".join(f"{name}={checks.shown(v)}" for name, v in listed.items())
            raise ValueError(f"lengths differ: give a number or one value per asset, got {found}")
        checks.within_limit("the number of assets", n, checks.MAX_ASSETS, "group them")
        assign(
            self,
            rate=number_or_curve("rate", self.rate),
            corr=_correlation_matrix(self.corr, n),
            cash_dividends=_cash_dividends(self.cash_dividends, n),
            **{name: _per_asset(name, list(v) * (n // len(v))) for name, v in per_asset.items()},
        )
        checks.warn_if_percent("vol", levels(self.vol), 3)
        checks.warn_if_percent("rate", levels(self.rate), 0.99)
        checks.warn_if_percent("dividend", levels(self.dividend), 0.99)

    def __repr__(self) -> str:
        def brief(values: Any) -> str:
            items = np.asarray(values).tolist()
            return repr(items[0] if items.count(items[0]) == len(items) else items)

        pairs = self.corr[np.triu_indices(self.n_assets, 1)] if self.n_assets > 1 else np.zeros(1)
        corr = brief(pairs) if np.ptp(pairs) == 0 else checks.shown(self.corr)
        spot = self.spot.tolist() if 1 < self.n_assets <= 6 else brief(self.spot)
        cash = f", cash_dividends={self.cash_dividends}" if self.cash_dividends else ""
        return (
            f"GBM(spot={spot}, rate={self.rate}, vol={brief(self.vol)}, "
            f"dividend={brief(self.dividend)}, corr={corr}{cash})"
        )

    @property
    def n_assets(self) -> int:
        return len(self.spot)

    @property
    def start(self) -> Array:
        return self.spot

    @cached_property
    def independent(self) -> bool:
        return np.array_equal(self.corr, np.eye(self.n_assets))

    @cached_property
    def corr_root(self) -> Array:
        return self.corr if self.independent else matrix_root(self.corr)

    @property
    def log_drift(self) -> Array:
        """Of the log returns over the first year, before cash dividends."""
        return sum((piece.drift for piece in self._pieces(0.0, 1.0)), np.zeros(self.n_assets))

    @property
    def covariance(self) -> Array:
        """Of the same."""
        return self._covariance(1.0)

    def _covariance(self, time: float) -> Array:
        return self.corr * sum(np.outer(p.scale, p.scale) for p in self._pieces(0.0, time))

    @cached_property
    def _varying(self) -> tuple[Any, ...]:
        changing = [p for p in (self.rate, self.vol, self.dividend) if has_curve(p)]
        return (*changing, self.cash_dividends) if self.cash_dividends else tuple(changing)

    @cached_property
    def _known_pieces(self) -> dict[tuple[float, float], list[_Piece]]:
        return {}

    def _pieces(self, t: float | None, dt: float) -> list[_Piece]:
        """A step, cut where a vol changes or cash is paid."""
        t = start_time(t, *self._varying) if self._varying else 0.0
        if (t, dt) not in self._known_pieces:
            paid = self.cash_dividends
            knots = [k for v in self.vol if isinstance(v, Curve) for k in v.times[:-1]]
            knots += list(paid.times) if paid else []
            inside = sorted({k - t for k in knots if t + SAME_TIME < k < t + dt - SAME_TIME})
            pieces = []
            for begin, end in zip([0.0, *inside], [*inside, dt], strict=True):
                window, length = (t + begin, t + end), end - begin
                variance = average(self.vol, *window, 2)
                carry = average(self.rate, *window) - average(self.dividend, *window)
                cash = None
                if (
                    paid
                    and (due := np.diff(paid.times < np.c_[[*window]] + SAME_TIME, axis=0)[0]).any()
                ):
                    cash = paid.values[due].sum(axis=0)
                drift, scale = (carry - variance / 2) * length, np.sqrt(variance * length)
                pieces.append(_Piece(length, drift, scale, cash))
            self._known_pieces[t, dt] = pieces
        return self._known_pieces[t, dt]

    def correlated(self, shocks: Array) -> Array:
        """Independent normals turned into each asset's own."""
        return shocks if self.independent else shocks @ self.corr_root

    def growth(self, shocks: Array, dt: float) -> Array:
        """The factors by which `shocks` move the prices in `dt` years, with constant parameters."""
        return self._growth(shocks, self._pieces(None, dt)[0])

    def _growth(self, shocks: Array, piece: _Piece) -> Array:
        out = np.empty(shocks.shape)
        _log_returns(self.correlated(shocks), piece.drift, piece.scale, out)
        return np.exp(out, out=out)

    def advance_with_shocks(
        self, states: Array, dt: float, rng: np.random.Generator, t: float | None = None
    ) -> tuple[Array, Array]:
        pieces, total = self._pieces(t, dt), np.zeros(())
        for piece in pieces:
            shocks = normals(rng, states.shape)
            moved = self._growth(shocks, piece) if self._varying else self.growth(shocks, dt)
            moved *= states
            states = moved if piece.cash is None else np.maximum(moved - piece.cash, 0)
            total = shocks if len(pieces) == 1 else total + shocks * math.sqrt(piece.length / dt)
        return states, total

    def advance(
        self, states: Array, dt: float, rng: np.random.Generator, t: float | None = None
    ) -> Array:
        # A subclass written for constant parameters may take no time.
        return self.advance_with_shocks(states, dt, rng, *([t] if self._varying else []))[0]

    def check_states(self, name: str, states: Array) -> None:
        lowest = states.min(initial=np.inf)
        if lowest < 0 or (lowest == 0 and not self.cash_dividends):
            raise ValueError(f"{name} must have prices above 0, got {lowest:g}")

    def forward(self, t: float, dt: float) -> Array | None:
        """The factors on the mean prices over a step; None if cash is paid in it."""
        pieces = self._pieces(t, dt)
        if any(piece.cash is not None for piece in pieces):
            return None
        return np.exp(sum(piece.drift + piece.scale**2 / 2 for piece in pieces))

    def lognormal(self, start: float, end: float) -> Lognormal:
        """The average parameters between two times, with cash counted as a yield on the spot."""
        paid = sum(p.cash for p in self._pieces(start, end - start) if p.cash is not None)
        dividend = average(self.dividend, start, end) + paid / self.spot / max(end - start, 1e-9)
        vol = np.sqrt(average(self.vol, start, end, 2))
        return Lognormal(average(self.rate, start, end), dividend, vol, self.corr_root)

    def first_step(self, dt: float) -> Array | None:
        """The matrix from the first step's shocks to its log returns, if the step is that plain."""
        first, *others = self._pieces(0.0, dt)
        regular = not others and self.lognormal(0, dt).full_rank
        return self.corr_root * first.scale if regular else None

    @property
    def has_density(self) -> bool:
        """Whether the state is lognormal, and well clear of being degenerate."""
        moving = not self.cash_dividends and levels(self.vol).min() > 0
        return bool(moving and np.linalg.eigvalsh(self.corr)[0] > 0.02)

    def density(self, time: float, states: Array) -> Array:
        """The lognormal density p(time, x | 0, spot), up to a factor that is free of x."""
        logs = np.log(np.maximum(states, 1e-300) / self.spot)
        centred = logs - sum(piece.drift for piece in self._pieces(0.0, time))
        distance = np.sum(centred * np.linalg.solve(self._covariance(time), centred.T).T, axis=1)
        return np.exp(-distance / 2 - logs.sum(axis=1))
