"""The right to enter an interest rate swap."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmc_lib.simulator.payoff_adapter import BoundPayoff, PayoffContext
from rmc_lib.support import Array, assign, checks, offered, stored
from rmc_lib.support.times import SAME_TIME, TimeLike, listed, moment, schedule, years


class PricesBonds(Protocol):
    def bond(self, prices: Array, t: float, maturity: Array) -> Array:
        """The prices (n, maturities) at time t of bonds that pay 1."""


@stored
@dataclass(frozen=True)
class Swaption:
    """Enters a swap that runs to the last payment: from the exercise, or from its next period.

    The model must price bonds, as `HullWhite` does. Each fixed payment accrues from the one before,
    or from the swap's beginning, in plain years.

    Parameters
    ----------
    strike : float
        The fixed rate, as a fraction a year, simply compounded.
    payments : list of times
        When the fixed leg pays. Those on or before an exercise are left out.
    notional : float, default 1
        In money.
    payer : bool, default True
        Whether the holder pays the fixed rate, or else receives it.
    start : time, optional
        When the first period begins. An exercise then enters the periods that begin on its date or
        later, which states a notice. Without it, the swap runs from the exercise.

    Examples
    --------
    >>> swap = rmc.Swaption(0.04, payments=range(2, 11), notional=100)
    >>> problem = rmc.Problem(rmc.HullWhite(0.04, 0.05, 0.01), swap, dates=range(1, 10))
    >>> round(rmc.solve(problem).price().value, 2)
    4.55
    """

    strike: float
    payments: Iterable[TimeLike]
    notional: float = 1.0
    payer: bool = True
    start: TimeLike | None = None

    def __post_init__(self) -> None:
        checks.field(self, "strike", checks.number)
        payments = listed(self.payments)
        checks.within_limit("the number of payments", len(payments), checks.MAX_DATES, "use fewer")
        assign(self, payments=tuple(moment("payments", t) for t in payments))
        checks.field(self, "start", moment)
        checks.field(self, "notional", checks.positive)
        checks.field(self, "payer", checks.flag)
        checks.warn_if_percent("strike", self.strike, 0.99)

    def event_times(self) -> list[TimeLike]:
        """Any start, and the payments."""
        return [*([] if self.start is None else [self.start]), *self.payments]

    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """The payoff as the solver sees it, in the `setting` that a `Problem` gives it."""
        model = offered(setting.model, PricesBonds, inherited=True)
        if model is None:
            raise ValueError(
                f"a Swaption needs a model with bonds, such as HullWhite, got {setting.model}"
            )
        payments = schedule("payments", self.payments, setting.today, past=None)
        start = -math.inf if self.start is None else years("start", self.start, setting.today)
        edges = np.append(start, payments[payments > start + SAME_TIME])

        def periods(t: float) -> Array:
            """The beginning of the swap that is entered at time t, and its payments."""
            if self.start is None:
                return np.append(t, payments[payments > t + SAME_TIME])
            return edges[edges > t - SAME_TIME]

        if len(periods(setting.dates[0])) < 2:
            checks.warn(
                f"no period of the swap is left on the first date, {setting.dates[0]:g}: its "
                f"payments end at {payments[-1]:g}"
            )

        def swap(prices: Array, t: float) -> Array:
            left = periods(t)
            if len(left) < 2:
                return np.zeros(len(prices))
            bonds = model.bond(prices, t, left)
            value = bonds[:, 0] - bonds[:, -1] - self.strike * bonds[:, 1:] @ np.diff(left)
            return self.notional * (value if self.payer else -value)

        return BoundPayoff(swap, setting)
