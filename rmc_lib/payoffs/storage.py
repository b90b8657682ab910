"""Storage of a commodity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.payoffs.signature import date_parameter
from rmc_lib.payoffs.volumes import SLACK, choose_lot, lot_of, whole_lots
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.curves import Curve, number_or_curve
from rmc_lib.support.frozen import assign
from rmc_lib.support.storable import stored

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
    return (
        rate if callable(rate) and not isinstance(rate, Curve) else number_or_curve(name, rate, 0)
    )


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

    pays_by_change = True

    def __post_init__(self) -> None:
        capacity = checks.positive("capacity", self.capacity)
        assign(self, capacity=capacity, cost=checks.number("cost", self.cost, 0))
        assign(self, inject=_checked_rate("inject", self.inject))
        assign(self, withdraw=_checked_rate("withdraw", self.withdraw))
        assign(self, start=checks.number("start", self.start, 0, capacity))
        if self.end is not None:
            assign(self, end=checks.number("end", self.end, 0, capacity))

    def _limits(self, levels: Array, t: float) -> tuple[Array, Array]:
        return _rates("inject", self.inject, levels, t), _rates(
            "withdraw", self.withdraw, levels, t
        )

    def levels(self, dates: Array) -> tuple[Array, float]:
        """The levels over these `dates`, and the first one."""
        trial = np.linspace(0, self.capacity, 101)
        rates = np.minimum([self._limits(trial, t) for t in dates.tolist()], self.capacity)
        ratchets = [
            np.ravel(cast(Array, rate))
            for rate in (self.inject, self.withdraw)
            if isinstance(rate, np.ndarray)
        ]
        volumes = np.concatenate(
            [rates.ravel(), *ratchets, [self.start, self.capacity - self.start]]
        )
        lot = choose_lot(
            volumes, self.capacity, 0 if self.end is None else abs(self.end - self.start)
        )
        below, above = np.floor(np.array([self.start, self.capacity - self.start]) / lot + SLACK)
        return (self.start + lot * np.arange(-below, above + 1)).clip(0, self.capacity), self.start

    def moves(self, levels: Array, t: float) -> Array:
        """What each of the `levels`, a column, can become at time `t`."""
        up, down = (whole_lots(rate, levels)[:, None] for rate in self._limits(levels[:, 0], t))
        lots = np.arange(-down.max(), up.max() + 1)
        return np.where((-down <= lots) & (lots <= up), levels + lot_of(levels) * lots, np.nan)

    def reward(self, prices: Array, t: float, level: float, new_level: float) -> Array:
        """What the move from `level` to `new_level` pays at time `t`, for each row of `prices`."""
        bought = new_level - level
        return -bought * prices.mean(axis=1) - self.cost * abs(bought)

    def final_value(self, prices: Array, level: float) -> Array | float:
        """What a `level` that is left over fetches at the last `prices`."""
        return level * prices.mean(axis=1) if self.end is None else 0.0
