"""The right to enter an interest rate swap."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmc_lib.simulator.payoff_adapter import BoundPayoff, PayoffContext
from rmc_lib.support import Array, assign, checks, stored
from rmc_lib.support.abilities import offered
from rmc_lib.support.times import SAME_TIME, TimeLike, listed, moment, schedule


class PricesBonds(Protocol):
    def bond(self, prices: Array, t: float, maturity: Array) -> Array:
        """The prices (n, maturities) at time t of bonds that pay 1."""


@stored
@dataclass(frozen=True)
class Swaption:
    """Enters the swap that runs from the date of exercise to the last payment.

    The model must price bonds, as `HullWhite` does. Each fixed payment accrues from the one before,
    or from the exercise, in plain years.

    Parameters
    ----------
    strike : float
        The fixed rate, as a fraction a year, simply compounded.
    payments : list of times
        When the fixed leg pays. None may lie before the first exercise date.
    notional : float, default 1
        In money.
    payer : bool, default True
        Whether the holder pays the fixed rate, or else receives it.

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

    def __post_init__(self) -> None:
        assign(self, strike=checks.number("strike", self.strike))
        assign(self, payments=tuple(moment("payments", t) for t in listed(self.payments)))
        assign(self, notional=checks.positive("notional", self.notional))
        assign(self, payer=checks.flag("payer", self.payer))
        checks.warn_if_percent("strike", self.strike, 0.99)

    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """The payoff as the solver sees it, in the `setting` that a `Problem` gives it."""
        model = offered(setting.model, PricesBonds, inherited=True)
        if model is None:
            raise ValueError(
                f"a Swaption needs a model with bonds, such as HullWhite, got {setting.model}"
            )
        payments = schedule("payments", self.payments, setting.today)
        first, last = setting.dates[[0, -1]]
        if payments[0] < first - SAME_TIME or payments[-1] < last - SAME_TIME:
            raise ValueError(
                f"payments must not begin before the first date, {first:g}, nor end before the "
                f"last, {last:g}: got {payments[0]:g} to {payments[-1]:g}"
            )

        def swap(prices: Array, t: float) -> Array:
            left = np.append(t, payments[payments > t + SAME_TIME])
            bonds = model.bond(prices, t, left)
            value = 1 - bonds[:, -1] - self.strike * bonds[:, 1:] @ np.diff(left)
            return self.notional * (value if self.payer else -value)

        return BoundPayoff(swap, setting)
