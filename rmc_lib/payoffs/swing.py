"""A swing contract with limits on its volume."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmc_lib.payoffs.bound import Binds
from rmc_lib.payoffs.protocols import Payoff, Remembers
from rmc_lib.payoffs.signature import date_parameter
from rmc_lib.payoffs.strike import StrikePayoff
from rmc_lib.payoffs.volumes import SLACK, choose_lot, lot_of, whole_lots
from rmc_lib.support import checks
from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import Array
from rmc_lib.support.frozen import assign
from rmc_lib.support.storable import stored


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
        The smallest and the largest volume over all dates.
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
            total = checks.vector("total", self.total, 0)
            if len(total) != 2 or total[0] > total[1]:
                raise ValueError(f"total must be a smallest and a largest volume, got {self.total}")
            assign(self, total=tuple(total.tolist()))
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
    def _sees_date(self) -> bool:
        return date_parameter(self.payoff) is not None

    def reward(self, prices: Array, t: float, level: float, new_level: float) -> Array:
        """What the move from `level` to `new_level` pays at time `t`, for each row of `prices`."""
        unit = self.payoff(prices, t) if self._sees_date else self.payoff(prices)
        return (new_level - level) * np.asarray(unit)
