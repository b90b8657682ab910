"""Contracts whose level is a volume, `Storage` and `Swing`, and the lot in which it is counted."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from rmc_lib.simulator.payoff_adapter import Binds
from rmc_lib.simulator.payoffs import StrikePayoff
from rmc_lib.simulator.protocols import Payoff, Remembers, date_parameter, with_all_terms
from rmc_lib.support import Array, ArrayLike, Indices, assign, checks, curves, offered, stored
from rmc_lib.support.curves import Curve, CurveLike, number_or_curve
from rmc_lib.support.times import listed

# A lot that must round the volumes gives at most this many levels, if it can.
_ROUNDED_LEVELS = 400
SLACK = 1e-9
"""In lots, what rounding in floating point may cost."""


def _common_lot(volumes: Array) -> float:
    """The largest lot that divides them all, or 0."""
    unit = volumes.max()
    fractions = [Fraction(v / unit).limit_denominator(10**5) for v in volumes.tolist()]
    if not np.allclose(np.array(fractions, dtype=float) * unit, volumes, rtol=1e-11, atol=0):
        return 0.0
    return unit / math.lcm(*(fraction.denominator for fraction in fractions))


def choose_lot(volumes: ArrayLike, span: float, exact: float = 0.0) -> float:
    """A lot that divides all the volumes, if `span` then has few enough levels.

    Otherwise, with a warning, it is the one that rounds them least and divides the volume `exact`.
    """
    amounts = np.unique(np.append(volumes, exact))
    amounts = amounts[amounts > SLACK * span]
    if not len(amounts):
        return span or 1.0
    lot = _common_lot(amounts) if len(amounts) < 50 else 0.0
    if lot * (checks.MAX_LEVELS - 1) >= span:
        return lot
    typical = amounts[0] if len(amounts) < 50 else np.quantile(amounts, 0.25)
    remedy = f"the volume {typical:g} is tiny beside {span:g}: use fewer dates and larger moves"
    needed = math.ceil(span / typical) + 1
    checks.within_limit("the number of levels", needed, checks.MAX_LEVELS, remedy)
    counts = np.arange(1, min(max(_ROUNDED_LEVELS, 4 * needed), checks.MAX_LEVELS))
    sample = amounts[:: max(len(amounts) // 50, 1)]
    lots = np.divide.outer([exact] if exact else sample, counts).ravel()
    lots = lots[lots * counts[-1] >= span]
    if not len(lots):
        raise ValueError(f"the volume {exact:g} is too small beside {span:g}: round it")
    losses = 1 - np.floor(sample / lots[:, None] + SLACK) * lots[:, None] / sample
    best = int(losses.mean(axis=1).argmin())
    checks.warn(
        f"the volumes are rounded to lots of {lots[best]:.6g}, within their limits. That changes "
        f"them by up to {losses[best].max():.2%}, and lowers the value: state rounder ones"
    )
    return float(lots[best])


def whole_lots(volume: ArrayLike, levels: Array) -> Indices:
    """How many of the lots between two levels fit into a volume, up to all of them."""
    return np.minimum(np.floor(np.divide(volume, lot_of(levels)) + SLACK), len(levels)).astype(int)


def lot_of(levels: Array) -> float:
    """The distance between two levels."""
    return float(np.ptp(levels) / (len(levels) - 1)) if len(levels) > 1 else 1.0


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
    is_function = callable(rate) and not isinstance(rate, Curve)
    return rate if is_function else number_or_curve(name, rate, 0)


def _rates(name: str, rate: object, levels: Array, t: float) -> Array:
    """A checked rate at each of the levels."""
    if isinstance(rate, np.ndarray):
        return rate[rate[:, 0].searchsorted(levels * (1 + SLACK), "right") - 1, 1]
    if isinstance(rate, Curve):
        rate = rate(t)
    elif callable(rate):
        function, times = rate, [t] if date_parameter(rate) else []
        try:
            rate = function(levels.copy(), *times)
        except (TypeError, ValueError):  # It may be written for one level at a time.
            rate = [function(level, *times) for level in levels.tolist()]
    return np.broadcast_to(checks.vector(name, rate, 0), len(levels))


@stored
@dataclass(frozen=True, eq=False)
class Storage:
    """A store that is filled and emptied at the price, by one move on each date.

    Volumes are counted in the largest lot that divides them all. If that needs too many levels,
    they are rounded within their limits, with a warning.

    Parameters
    ----------
    capacity : float
        The most that it holds.
    inject, withdraw : float, Curve, mapping or callable
        The most that can go in, and out, on one date. A `Curve` changes with the date. A mapping is
        a ratchet, from levels to the rate from there up. A function takes `(level, t)`.
    start : float, default 0
        The level before the first date.
    end : float, optional
        The level after the last date. Without one, what is left is sold at the last price.
    cost : float, default 0
        Money for each unit that is moved, either way.
    minimum : float or Curve, default 0
        The least level after each date's move.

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

    pays_by_change = True

    def __post_init__(self) -> None:
        capacity = checks.positive("capacity", self.capacity)
        assign(self, capacity=capacity, cost=checks.number("cost", self.cost, 0))
        checks.field(self, "inject", _checked_rate)
        checks.field(self, "withdraw", _checked_rate)
        checks.field(self, "start", checks.number, 0, capacity)
        checks.field(self, "minimum", number_or_curve, 0)
        checks.number("minimum", curves.levels(self.minimum).max(), 0, capacity)
        checks.field(self, "end", checks.number, 0, capacity)

    def _limits(self, levels: Array, t: float) -> tuple[Array, Array]:
        inject = _rates("inject", self.inject, levels, t)
        return inject, _rates("withdraw", self.withdraw, levels, t)

    def levels(self, dates: Array) -> tuple[Array, float]:
        """The levels over these `dates`, and the first one."""
        trial = np.linspace(0, self.capacity, 101)
        rates = np.minimum([self._limits(trial, t) for t in dates.tolist()], self.capacity)
        given: list[object] = [self.inject, self.withdraw]
        ratchets = [np.ravel(x) for x in given if isinstance(x, np.ndarray)]
        room = np.array([self.start, self.capacity - self.start])
        volumes = np.concatenate([rates.ravel(), *ratchets, room, curves.levels(self.minimum)])
        required = 0 if self.end is None else abs(self.end - self.start)
        lot = choose_lot(volumes, self.capacity, required)
        below, above = np.floor(room / lot + SLACK)
        levels = (self.start + lot * np.arange(-below, above + 1)).clip(0, self.capacity)
        self._warn_of_steps(levels, dates)
        return levels, self.start

    def _warn_of_steps(self, levels: Array, dates: Array) -> None:
        """Warn if a holder who stood just off one of the levels could move by more."""
        lot = lot_of(levels)
        for t, side in itertools.product(dates[:: max(len(dates) // 12, 1)].tolist(), (-1, 1)):
            beside = (levels + side * lot / 1000).clip(0, self.capacity)
            room = [self.capacity - levels, levels]
            gain = np.minimum(self._limits(beside, t), room) - self._limits(levels, t)
            if gain.max() > lot / 2:
                checks.warn(
                    f"moves are kept to a grid of lots of {lot:g}, but it can pay to stop just "
                    f"beside the ratchet at {levels[gain.max(axis=0).argmax()]:g}, so the value "
                    "may be low. A ratchet that is stated with more digits gives a finer grid"
                )
                return

    def moves(self, levels: Array, t: float) -> Array:
        """What each of the `levels`, a column, can become at time `t`."""
        up, down = (whole_lots(rate, levels)[:, None] for rate in self._limits(levels[:, 0], t))
        lots = np.arange(-down.max(), up.max() + 1)
        reached = levels + lot_of(levels) * lots
        least = _rates("minimum", self.minimum, levels, t)[0] - SLACK * self.capacity
        return np.where((-down <= lots) & (lots <= up) & (reached >= least), reached, np.nan)

    def reward(self, prices: Array, t: float, level: float, new_level: float) -> Array:
        """What the move from `level` to `new_level` pays at time `t`, for each row of `prices`."""
        bought = new_level - level
        return -bought * prices.mean(axis=1) - self.cost * abs(bought)

    def final_value(self, prices: Array, level: float) -> Array | float:
        """What a `level` that is left over fetches at the last `prices`."""
        return level * prices.mean(axis=1) if self.end is None else 0.0


@stored
@dataclass(frozen=True, eq=False)
class Swing:
    """On each date the holder takes a volume, and each unit pays `payoff`.

    The level is the volume taken so far. It is counted in lots, as for `Storage`.

    Parameters
    ----------
    payoff : callable
        What one unit pays, of either sign, such as `Formula("S - 20")`. It has no memory.
    most : float
        The largest volume on one date.
    total : pair of floats, optional
        The smallest and the largest volume over all dates. The largest may be `inf`.
    least : float, default 0
        The smallest volume on one date.
    """

    payoff: Payoff
    most: float
    total: tuple[float, float] | None = None
    least: float = 0.0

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
        if isinstance(self.payoff, StrikePayoff) and (self.least or (self.total and self.total[0])):
            checks.warn(
                f"{self.payoff} is never negative, so a smallest volume costs nothing. For a "
                "purchase at a fixed price, write Formula('S - strike')"
            )

    @property
    def end(self) -> tuple[float, float] | None:
        return self.total

    def levels(self, dates: Array) -> tuple[Array, float]:
        """The levels over these `dates`, and the first one."""
        n = len(dates)
        low, high = self.total or (0, n * self.most)
        if n * self.most < low * (1 - SLACK) or n * self.least > high * (1 + SLACK):
            raise ValueError(
                f"{n} dates of {self.least:g} to {self.most:g} give a total of "
                f"{n * self.least:g} to {n * self.most:g}, but total must be {low:g} to {high:g}"
            )
        high = min(high, n * self.most)
        lot = choose_lot([self.most, self.least, low, high], high, high if low == high else 0)
        return lot * np.arange(math.floor(high / lot + SLACK) + 1, dtype=float), 0.0

    def moves(self, levels: Array, t: float) -> Array:
        """What each of the `levels`, a column, can become at time `t`."""
        fewest = math.ceil(self.least / lot_of(levels) - SLACK)
        lots = np.arange(int(whole_lots(self.most, levels)) + 1)
        return np.where(lots >= fewest, levels + lot_of(levels) * lots, np.nan)

    @cached_property
    def _unit(self) -> Callable[[Array, float, Array, object], ArrayLike]:
        return with_all_terms(self.payoff)

    def reward(
        self, prices: Array, t: float, level: float, new_level: float, model: object = None
    ) -> Array:
        """What the move from `level` to `new_level` pays at time `t`, for each row of `prices`."""
        return (new_level - level) * np.asarray(self._unit(prices, t, prices[:, :0], model))
