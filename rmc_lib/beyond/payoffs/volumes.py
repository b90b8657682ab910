"""Contracts whose level is a volume, `Storage` and `Swing`, and the lot in which it is counted."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from rmc_lib.simulator.payoff_adapter import Binds
from rmc_lib.simulator.payoffs import StrikePayoff
from rmc_lib.simulator.protocols import Payoff, Remembers, date_parameter, with_all_terms
from rmc_lib.support import (
    Array,
    ArrayLike,
    Indices,
    Meant,
    assign,
    checks,
    curves,
    offered,
    stored_as,
    unlisted,
)
from rmc_lib.support.abilities import check_time_parameter, parameters
from rmc_lib.support.curves import Curve, CurveLike, number_or_curve
from rmc_lib.support.times import listed

# A lot that must round the volumes changes none by more than this share, and gives at most this
# many levels. A fit's time grows with the levels times the moves from each.
_ROUNDING = 0.001
_MOST_ROUNDED_LEVELS = 1000
# With more moves from all the levels than this, a lot that rounds is better than an exact one.
_MANY_MOVES = 100_000
# A level just beside a ratchet lies this share of a lot away from it.
_BESIDE = 1e-3
_LARGER_LOTS = "state the volumes in larger lots"
SLACK = 1e-9
"""In lots, what rounding in floating point may cost."""


def _common_lot(volumes: Array) -> float:
    """The largest lot that divides them all, or 0."""
    unit = volumes.max()
    fractions = [Fraction(v / unit).limit_denominator(10**5) for v in volumes.tolist()]
    if not np.allclose(np.array(fractions, dtype=float) * unit, volumes, rtol=1e-11, atol=0):
        return 0.0
    return unit / math.lcm(*(fraction.denominator for fraction in fractions))


def _too_fine(volumes: Array, span: float) -> ValueError:
    lot = float(f"{min(span / 100, np.median(volumes)):.1g}")
    return ValueError(
        f"the volumes {checks.shown(volumes)} have no common lot that is large enough to compute "
        f"with, even if they are rounded by {_ROUNDING:.1%}. State rounder ones, or give the `lot` "
        f"in which the contract trades, such as {lot:g}: moves are then whole lots"
    )


def choose_lot(
    upper: ArrayLike,
    span: float,
    exact: float = 0.0,
    lower: ArrayLike = (),
    most_levels: int = checks.MAX_LEVELS,
) -> float:
    """A lot that divides all the volumes, if `span` then has no more than the `most_levels`.

    Otherwise it is the largest that divides the volume `exact`, and that comes near the others when
    the `upper` limits are rounded down and the `lower` ones up.
    """
    upper, lower = (np.unique(x[x > SLACK * span]) for x in map(np.ravel, (upper, lower)))
    volumes = np.unique([*upper, *lower, *([exact] if exact > SLACK * span else [])])
    if not len(volumes):
        return span or 1.0
    if len(volumes) < 50:
        lot = _common_lot(volumes)
    else:
        lot = 0.0
    if lot * (most_levels - 1) >= span:
        return lot
    remedy = f"the volume {volumes[0]:g} is tiny beside {span:g}: use fewer dates and larger moves"
    if len(volumes) < 50:
        needed = math.ceil(span / volumes[0]) + 1
        checks.within_limit("the number of levels", needed, checks.MAX_LEVELS, remedy)
    divided = [exact] if exact else volumes[:: max(len(volumes) // 50, 1)]
    lots = np.divide.outer(divided, np.arange(1, _MOST_ROUNDED_LEVELS)).ravel()
    for lot in sorted(lots[lots * _MOST_ROUNDED_LEVELS > span].tolist(), reverse=True):
        rounded_down = np.floor(upper / lot + SLACK) * lot >= (1 - _ROUNDING) * upper
        rounded_up = np.ceil(lower / lot - SLACK) * lot <= (1 + _ROUNDING) * lower
        if rounded_down.all() and rounded_up.all():
            return lot
    raise _too_fine(volumes, span)


def whole_lots(volume: ArrayLike, levels: Array) -> Indices:
    """How many of the lots between two levels fit into a volume, up to all of them."""
    return np.minimum(np.floor(np.divide(volume, lot_of(levels)) + SLACK), len(levels)).astype(int)


def lot_of(levels: Array) -> float:
    """The distance between two levels."""
    if len(levels) > 1:
        return float(np.ptp(levels) / (len(levels) - 1))
    return 1.0


Rate = float | Curve | Mapping[float, float] | Callable[..., ArrayLike]
"""A volume a date: fixed, by time, by level, or a function of the level and the time."""


def _checked_rate(name: str, rate: Rate) -> object:
    """A ratchet becomes rows of (level, rate)."""
    if isinstance(rate, Mapping | np.ndarray):
        steps = checks.points(name, sorted(rate.items()) if isinstance(rate, Mapping) else rate, 2)
        if steps[0, 0] > 0 or steps.min() < 0:
            raise ValueError(
                f"{name} must map levels from 0 up to volumes of at least 0, got {rate}"
            )
        return steps
    if isinstance(rate, Curve) or not callable(rate):
        return number_or_curve(name, rate, 0)
    check_time_parameter(name, parameters(rate)[1:])
    return rate


def _rates(name: str, rate: object, levels: Array, t: float) -> Array:
    """A checked rate at each of the levels."""
    if isinstance(rate, np.ndarray):
        return rate[rate[:, 0].searchsorted(levels * (1 + SLACK), "right") - 1, 1]
    if isinstance(rate, Curve):
        rate = rate(t)
    elif callable(rate):
        function = rate
        times = [t] if date_parameter(rate) else []
        try:
            rate = function(levels.copy(), *times)
        except (TypeError, ValueError):  # It may be written for one level at a time.
            rate = [function(level, *times) for level in levels.tolist()]
    return np.broadcast_to(checks.vector(name, rate, 0), len(levels))


def _described(contract: Storage | Swing) -> str:
    """As a dataclass shows itself, but with `lot` only where it is stated."""
    terms = [f"{f.name}={getattr(contract, f.name)!r}" for f in fields(contract) if f.repr]
    terms += [] if contract.lot is None else [f"lot={contract.lot:g}"]
    return f"{type(contract).__name__}({', '.join(terms)})"


@stored_as("Storage")
@dataclass(frozen=True, eq=False, repr=False)
class Storage:
    """A storage contract, whose holder may buy or sell at the market price on each date.

    Volumes are counted in the largest lot that divides them all. If that would need too many
    levels, they are rounded by at most 0.1%, and the contract is refused if that is not enough. The
    holder may also stop just short of a ratchet, to keep the better rate.

    Parameters
    ----------
    capacity : float
        The largest volume that the store can hold.
    inject, withdraw : float, Curve, mapping or callable
        The largest volumes that can go in and out on one date. Give a `Curve` if a rate depends on
        the date. Give a mapping for a ratchet, in which each rate holds from its level upwards. A
        function of `(level, t)` can depend on both.
    start : float, default 0
        The level before the first date.
    end : float, optional
        The level at which the store must be after the last date. By default it is free, and
        whatever is left is sold at the last price.
    cost : float, default 0
        The cost of moving one unit, in either direction.
    minimum : float or Curve, default 0
        The lowest level that is allowed after each date's move.
    lot : float, optional
        The size in which the contract trades. If you give it, every move is a whole number of lots.

    Examples
    --------
    >>> gas = rmc.MeanReverting(rmc.Curve({0.6: 20, 1: 24}), rate=0, mean_reversion=4, vol=0)
    >>> store = rmc.Storage(capacity=3, inject=1, withdraw=2, end=0)
    >>> round(rmc.solve(rmc.Problem(gas, store, maturity=1, n_dates=4)).price().value, 6)
    8.0
    """

    capacity: float
    inject: Rate
    withdraw: Rate
    start: float = 0.0
    end: float | None = None
    cost: float = 0.0
    minimum: CurveLike = 0.0
    lot: float | None = unlisted(None)

    pays_by_change = True

    def __post_init__(self) -> None:
        capacity = checks.positive("capacity", self.capacity)
        assign(self, capacity=capacity, cost=checks.number("cost", self.cost, 0))
        checks.field(self, "inject", _checked_rate)
        checks.field(self, "withdraw", _checked_rate)
        checks.field(self, "start", checks.number, 0, capacity)
        checks.field(self, "minimum", number_or_curve, 0)
        checks.number("minimum", curves.all_values(self.minimum).max(), 0, capacity)
        checks.field(self, "end", checks.number, 0, capacity)
        checks.field(self, "lot", checks.positive)

    __repr__ = _described

    def _limits(self, levels: Array, t: float) -> tuple[Array, Array]:
        inject = _rates("inject", self.inject, levels, t)
        return inject, _rates("withdraw", self.withdraw, levels, t)

    def _chosen_lot(self, dates: Array) -> float:
        trial = np.linspace(0, self.capacity, 101)
        rates = np.minimum([self._limits(trial, t) for t in dates.tolist()], self.capacity)
        given: list[object] = [self.inject, self.withdraw]
        ratchets = [np.ravel(x) for x in given if isinstance(x, np.ndarray)]
        room = [self.start, self.capacity - self.start]
        upper = np.concatenate([rates.ravel(), *ratchets, room])
        required = 0 if self.end is None else abs(self.end - self.start)
        choose = partial(
            choose_lot, upper, self.capacity, required, curves.all_values(self.minimum)
        )
        lot = choose()
        n_levels = self.capacity / lot
        n_moves = rates.sum(axis=1).max() / lot
        if n_levels * n_moves > _MANY_MOVES:
            with suppress(ValueError):
                lot = max(lot, choose(most_levels=1))
        return lot

    def _sides_that_pay(self, levels: Array, lot: float, dates: Array) -> list[int]:
        """-1 if a holder who stood just below some level could move by more, and 1 if above it."""
        room = [self.capacity - levels, levels]
        sides = set()
        for t in dates.tolist():
            for side in (-1, 1):
                beside = (levels + side * _BESIDE * lot).clip(0, self.capacity)
                gain = np.minimum(self._limits(beside, t), room) - self._limits(levels, t)
                if gain.max() > lot / 2:
                    sides.add(side)
        return sorted(sides)

    def levels(self, dates: Array) -> tuple[Array, float]:
        """Return all the possible levels over these `dates`, and the initial level."""
        lot = self.lot or self._chosen_lot(dates)
        below, above = np.floor(np.array([self.start, self.capacity - self.start]) / lot + SLACK)
        checks.within_limit(
            "the number of levels", int(below + above) + 1, checks.MAX_LEVELS, _LARGER_LOTS
        )
        levels = (self.start + lot * np.arange(-below, above + 1)).clip(0, self.capacity)
        if self.lot:
            return levels, self.start
        # From just beside a ratchet, whole lots lead to just beside every other level.
        sides = self._sides_that_pay(levels, lot, dates)
        levels = np.add.outer(levels, _BESIDE * lot * np.array([0, *sides])).ravel()
        return np.sort(levels[(levels >= 0) & (levels <= self.capacity)]), self.start

    def moves(self, levels: Array, t: float) -> Array:
        """Return the levels that each of `levels`, a column, can reach at time `t`."""
        levels = levels[:, 0]
        inject, withdraw = self._limits(levels, t)
        least = _rates("minimum", self.minimum, levels, t)
        slack = 10 * SLACK * self.capacity
        first = levels.searchsorted(np.maximum(levels - withdraw, least) - slack)
        stop = levels.searchsorted(levels + inject + slack)
        reached = first[:, None] + np.arange(max((stop - first).max(), 1))
        return np.where(reached < stop[:, None], levels.take(reached, mode="clip"), np.nan)

    def reward(self, prices: Array, t: float, level: float, new_level: float) -> Array:
        """Return what a move from `level` to `new_level` pays at time `t` and each of `prices`."""
        bought = new_level - level
        return -bought * prices.mean(axis=1) - self.cost * abs(bought)

    def final_value(self, prices: Array, level: float) -> Array | float:
        """Return what a leftover `level` is sold for, at each row of the last `prices`."""
        if self.end is None:
            return level * prices.mean(axis=1)
        return 0.0


@stored_as("Swing")
@dataclass(frozen=True, eq=False, repr=False)
class Swing:
    """A swing contract: on each date the holder takes a volume, and each unit pays `payoff`.

    The holder's level is the volume taken so far. It is counted in lots, as for `Storage`.

    Parameters
    ----------
    payoff : callable
        What one unit pays, such as `Formula("S - 20")`. It may be negative, but it cannot depend on
        the path.
    most : float
        The largest volume that the holder may take on one date.
    total : pair of floats, optional
        The smallest and the largest total volume over all the dates. The largest may be `inf`.
    least : float, default 0
        The smallest volume that the holder must take on each date.
    lot : float, optional
        The size in which the contract trades. If you give it, every volume is a whole number of
        lots.
    meant : str, optional
        Pass "payoff" to allow a `Put` or a `Call` together with a minimum volume. That is usually a
        mistake, because such a payoff is never negative and the minimum would cost nothing.
    """

    payoff: Payoff
    most: float
    total: tuple[float, float] | None = None
    least: float = 0.0
    lot: float | None = unlisted(None)
    meant: Meant = unlisted(())

    pays_by_change = True

    def __post_init__(self) -> None:
        if offered(self.payoff, Binds) or offered(self.payoff, Remembers, inherited=True):
            raise ValueError("a Swing's payoff cannot have memory: put that in the model's state")
        checks.offers("payoff", self.payoff, "__call__")
        most = checks.positive("most", self.most)
        assign(self, most=most, least=checks.number("least", self.least, 0, most))
        if self.total is not None:
            given = listed(self.total)
            total = [v if v == math.inf else checks.number("total", v, 0) for v in given]
            if len(total) != 2 or not total[0] <= total[1] or total[0] == math.inf:
                raise ValueError(f"total must be a smallest and a largest volume, got {self.total}")
            assign(self, total=tuple(map(float, total)))
        checks.field(self, "lot", checks.positive)
        obliged = self.least or (self.total and self.total[0])
        if (
            obliged
            and isinstance(self.payoff, StrikePayoff)
            and not checks.is_meant(self, "payoff")
        ):
            raise ValueError(
                f"{self.payoff} is never negative, so a smallest volume would cost nothing. For a "
                f"purchase at a fixed price, write Formula('S - {self.payoff.strike:g}'). For the "
                f"option, write Formula('max(S - {self.payoff.strike:g}, 0)') or add meant='payoff'"
            )

    __repr__ = _described

    @property
    def end(self) -> tuple[float, float] | None:
        return self.total

    def levels(self, dates: Array) -> tuple[Array, float]:
        """Return all the possible levels over these `dates`, and the initial level."""
        n = len(dates)
        low, high = self.total or (0, n * self.most)
        if n * self.most < low * (1 - SLACK) or n * self.least > high * (1 + SLACK):
            raise ValueError(
                f"{n} dates of {self.least:g} to {self.most:g} give a total of "
                f"{n * self.least:g} to {n * self.most:g}, but total must be {low:g} to {high:g}"
            )
        high = min(high, n * self.most)
        exact = high if low == high else 0
        lot = self.lot or choose_lot([self.most, high], high, exact, [self.least, low])
        checks.within_limit(
            "the number of levels", int(high / lot) + 1, checks.MAX_LEVELS, _LARGER_LOTS
        )
        return lot * np.arange(math.floor(high / lot + SLACK) + 1, dtype=float), 0.0

    def moves(self, levels: Array, t: float) -> Array:
        """Return the levels that each of `levels`, a column, can reach at time `t`."""
        fewest = math.ceil(self.least / lot_of(levels) - SLACK)
        lots = np.arange(int(whole_lots(self.most, levels)) + 1)
        return np.where(lots >= fewest, levels + lot_of(levels) * lots, np.nan)

    @cached_property
    def _unit(self) -> Callable[[Array, float, Array, object], ArrayLike]:
        return with_all_terms(self.payoff)

    def reward(
        self, prices: Array, t: float, level: float, new_level: float, model: object = None
    ) -> Array:
        """Return what a move from `level` to `new_level` pays at time `t` and each of `prices`."""
        return (new_level - level) * np.asarray(self._unit(prices, t, prices[:, :0], model))
