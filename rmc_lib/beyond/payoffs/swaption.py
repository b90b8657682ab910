"""The right to enter an interest rate swap."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rmc_lib.simulator.payoff_adapter import BoundPayoff, PayoffContext
from rmc_lib.support import Array, Meant, assign, checks, offered, stored_as, unlisted
from rmc_lib.support.times import SAME_TIME, TimeLike, listed, moment, schedule, years

# A first period that is this many times the others is no mere stub.
_LONG = 1.25


class PricesBonds(Protocol):
    def bond(self, prices: Array, t: float, maturity: Array) -> Array:
        """The prices (n, maturities) at time t of bonds that pay 1."""


@stored_as("Swaption")
@dataclass(frozen=True)
class Swaption:
    """An option to enter an interest-rate swap on any of the exercise dates.

    The model must be able to price bonds, as `HullWhite` can. Each fixed payment accrues from the
    previous one, or from the start of the swap, over the time between them in years.

    Parameters
    ----------
    strike : float
        The fixed rate, as an annual fraction, simply compounded.
    payments : list of times
        The times of the fixed leg's payments. An exercise leaves out those on or before its date.
    notional : float, default 1
        The notional amount of the swap.
    payer : bool, default True
        True if the holder pays the fixed rate, and False if the holder receives it.
    start : time, optional
        The time at which the first period begins. An exercise then enters only the periods that
        begin on its date or later, which is how you state a notice period. By default, the swap
        runs from the date of exercise.
    meant : str or list of str, optional
        The unusual terms that are intended. "strike" allows a fixed rate above 99%. "payments"
        allows a first period that is much longer than the others, or a swap that has ended by the
        first exercise date.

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
    meant: Meant = unlisted(())

    def __post_init__(self) -> None:
        checks.field(self, "strike", checks.number)
        payments = listed(self.payments)
        checks.within_limit("the number of payments", len(payments), checks.MAX_DATES, "use fewer")
        assign(self, payments=tuple(moment("payments", t) for t in payments))
        checks.field(self, "start", moment)
        checks.field(self, "notional", checks.positive)
        checks.field(self, "payer", checks.flag)
        checks.fraction(self, "strike", self.strike, 0.99)

    def event_times(self) -> list[TimeLike]:
        """Return the times of the payments, and the start if one was given."""
        return [*([] if self.start is None else [self.start]), *self.payments]

    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """Return this payoff in the solver's form, for the `setting` of a `Problem`."""
        model = offered(setting.model, PricesBonds, inherited=True)
        if model is None:
            raise ValueError(
                f"a Swaption needs a model with bonds, such as HullWhite, got {setting.model}"
            )
        payments = schedule("payments", self.payments, setting.today, past=None)
        start = None
        if self.start is not None:
            start = years("start", self.start, setting.today)
        swap = _Swap(self, model, payments, start)
        if not checks.is_meant(self, "payments"):
            swap.check_first_period(setting.dates[0])
        bound = BoundPayoff(swap.when_entered, setting)
        bound.delivery = swap
        return bound


@dataclass(frozen=True, eq=False)
class _Swap:
    """The swap behind a swaption, with its `payments` and its `start` in years."""

    terms: Swaption
    model: PricesBonds
    payments: Array
    start: float | None

    def times(self, exercise: float) -> Array:
        """The beginning of the swap that is entered at that time, and its payments."""
        if self.start is None:
            return np.append(exercise, self.payments[self.payments > exercise + SAME_TIME])
        edges = np.append(self.start, self.payments[self.payments > self.start + SAME_TIME])
        return edges[edges > exercise - SAME_TIME]

    def check_first_period(self, exercise: float) -> None:
        """Refuse a swap that, entered on the first date, is probably not the one that was meant."""
        lengths = np.diff(self.times(exercise))
        if not len(lengths):
            raise ValueError(
                f"no period of the swap is left on the first date, {exercise:g}: its payments end "
                f"at {self.payments[-1]:g}. They count from today, and not from the exercise"
            )
        if self.start is None and len(lengths) > 1 and lengths[0] > _LONG * lengths[1:].max():
            start = exercise + lengths[0] - lengths[1]
            raise ValueError(
                f"an exercise at {exercise:g} would enter a swap whose first period is "
                f"{lengths[0]:.3g} years long. If the swap begins at {start:.4g}, give that as "
                "`start`. If it does run from the exercise, add meant='payments'"
            )

    def _worth(self, floating: Array, bonds: Array, times: Array) -> Array:
        """From the floating leg with its notional, and the `bonds` of the payments at `times`."""
        fixed = self.terms.strike * bonds @ np.diff(times)
        value = floating - bonds[:, -1] - fixed
        return self.terms.notional * (value if self.terms.payer else -value)

    def when_entered(self, prices: Array, t: float) -> Array:
        """The payoff of an exercise at time t."""
        return self.value(prices, t, self.times(t), prices)

    def value(self, prices: Array, t: float, times: Array, at_reset: Array) -> Array:
        """What the swap on these `times` pays after time t is worth then."""
        begun = max(int(times.searchsorted(t + SAME_TIME)) - 1, 0)
        times = times[begun:]
        if len(times) < 2:
            return np.zeros(len(prices))
        if times[0] > t - SAME_TIME:
            bonds = self.model.bond(prices, t, times)
            return self._worth(bonds[:, 0], bonds[:, 1:], times)
        # The coming floating payment was fixed when its period began.
        bonds = self.model.bond(prices, t, times[1:])
        fixed_at = self.model.bond(at_reset, times[0], times[1:2])[:, 0]
        return self._worth(bonds[:, 0] / fixed_at, bonds, times)
