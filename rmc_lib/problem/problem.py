"""An optimal stopping problem."""

import math
from dataclasses import KW_ONLY, dataclass, fields, is_dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from rmc_lib.problem.calendar import SAME_TIME, calendar_date, schedule, years
from rmc_lib.problem.curves import average, dated, number_or_curve
from rmc_lib.problem.dynamics import Dynamics
from rmc_lib.problem.memory import payoff_name
from rmc_lib.problem.terms import Setting, Terms, bind
from rmc_lib.problem.trial_run import try_out
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices, Mask, assign, columns
from rmc_lib.support.display import html_table

START = -1
"""The date index of time 0, which comes before every exercise date."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A model, a payoff and the dates on which it can be taken.

    Give `maturity` and `n_dates` for equal spacing, or list the `dates`. Times are years, tenors
    such as "6M", or calendar dates counted from `today`. Time 0 is an exercise date only if listed.

    The holder may decline, so a negative payoff counts as zero, unless `must_stop`. There are
    `rights` to exercise, one a date and at least `wait` apart; `must_stop` forces them all.

    A state is the model's, followed by the payoff's memory.
    """

    model: Any
    payoff: Any
    maturity: Any = None
    n_dates: Any = None
    dates: Any = None
    _: KW_ONLY
    today: Any = None
    must_stop: bool = False
    rights: int = 1
    wait: Any = 0.0

    def __post_init__(self) -> None:
        needs = (
            ["on"] if hasattr(self.model, "paths") and not hasattr(self.model, "advance") else []
        )
        checks.offers("model", self.model, "rate", "n_assets", *needs or ["start", "advance"])
        number_or_curve("rate", self.model.rate)
        if (today := calendar_date("today", self.today)) is None and self.today is not None:
            raise ValueError(f"today must be a date such as 2027-06-18, got {self.today!r}")
        assign(self, today=today)
        dates, rights = self._checked_dates(), checks.count("rights", self.rights)
        assign(
            self,
            model=self._dated_model(),
            dates=dates,
            maturity=float(dates[-1]),
            n_dates=len(dates),
            must_stop=checks.flag("must_stop", self.must_stop),
            rights=checks.within_limit("rights", rights, checks.MAX_RIGHTS, "group them in lots"),
            wait=checks.number("wait", years("wait", self.wait), 0),
        )
        if self.must_stop and rights > self.room[0]:
            raise ValueError(
                f"must_stop forces all {rights} rights, but the dates and the wait leave room for "
                f"{self.room[0]}"
            )
        try_out(self)

    def _checked_dates(self) -> Array:
        if self.dates is None and (self.maturity is None or self.n_dates is None):
            raise ValueError(
                "give maturity and n_dates, or dates; "
                f"got maturity={self.maturity}, n_dates={self.n_dates}"
            )
        dates = None if self.dates is None else schedule("dates", self.dates, self.today)
        n = checks.count("n_dates", self.n_dates) if dates is None else len(dates)
        checks.within_limit("n_dates", n, checks.MAX_DATES, "use a coarser exercise schedule")
        if dates is None:
            maturity = checks.positive("maturity", years("maturity", self.maturity, self.today))
            return checks.vector("dates", np.linspace(0, maturity, n + 1)[1:])
        if dates[-1] == 0:
            raise ValueError(f"dates must end after 0, got {checks.shown(dates)}")
        for name, implied in (("maturity", dates[-1]), ("n_dates", n)):
            given = getattr(self, name)
            if given is not None and not math.isclose(years(name, given, self.today), implied):
                raise ValueError(
                    f"{name}={given} disagrees with dates={checks.shown(dates)}: leave one out"
                )
        return dates

    def _dated_model(self) -> Any:
        model: Any = self.model
        given = (
            {f.name: getattr(model, f.name, None) for f in fields(model)}
            if is_dataclass(model)
            else {}
        )
        changed = {k: new for k, v in given.items() if (new := dated(v, self.today)) is not v}
        return replace(self.model, **changed) if changed else model

    @cached_property
    def terms(self) -> Terms:
        """The payoff, bound to the dates."""
        first = getattr(self.model, "paths", None) if hasattr(self.model, "on") else None
        start = checks.vector("model.start", self.model.start if first is None else first[0, 0])
        spot = start[: checks.count("n_assets", self.model.n_assets)].copy()
        return bind(self.payoff, Setting(self.dates, self.today, spot, len(start), self.must_stop))

    @cached_property
    def times(self) -> Array:
        """The dates and the fixings: the ends of the contract's own steps."""
        times = np.union1d(self.dates, self.terms.fixings)
        return times[(np.diff(times, prepend=-1) > SAME_TIME) | np.isin(times, self.dates)]

    @cached_property
    def dynamics(self) -> Dynamics:
        """The model, on those steps."""
        later = self.times[self.times > 0]
        if hasattr(self.model, "advance"):
            return Dynamics(self.model, later)
        return self.model.on(later, self.times[0] == 0)

    def needs_simulator(self, what: str) -> None:
        """Refuse what fixed paths cannot do."""
        if not self.dynamics.simulates:
            raise ValueError(f"{what} needs a simulator, and Scenarios holds only fixed paths")

    @cached_property
    def start(self) -> Array:
        """The state at time 0."""
        return checks.vector("the start", self.opening(self.dynamics.start))

    def opening(self, own: Array) -> Array:
        """The state at time 0 when the model's is `own`."""
        first = np.concatenate([own, self.terms.start(own[: self.dynamics.n_assets].copy())])
        return self.fixed(first[None], 0.0)[0]

    def start_from(self, spot: Any) -> Array:
        """The state at time 0 with other prices, or with the model's own if `spot` is None."""
        if spot is None:
            return self.start
        self.needs_simulator("another spot")
        own, n = self.dynamics.start, self.dynamics.n_assets
        prices = checks.vector("spot", spot, 0 if own[:n].min() > 0 else -math.inf, strict=True)
        if len(prices) not in (1, n):
            raise ValueError(f"spot must be one number or {n}, got {checks.shown(spot)}")
        return self.opening(np.concatenate([np.resize(prices, n), own[n:]]))

    @cached_property
    def dim(self) -> int:
        """The number of state coordinates."""
        return self.dynamics.dim + len(self.terms.names)

    @cached_property
    def coordinates(self) -> tuple[str, ...]:
        """Their names."""
        n, dim = self.dynamics.n_assets, self.dynamics.dim
        names = ["Asset price"] if n == 1 else [f"Price of asset {j + 1}" for j in range(n)]
        names += [f"State coordinate {j + 1}" for j in range(n, dim)]
        offered = getattr(self.model, "coordinates", ())
        return (*(offered if np.size(offered) == dim else names), *self.terms.names)

    @cached_property
    def least_price(self) -> float:
        """A price so low that features need not tell it from zero."""
        return max(1e-4 * float(np.abs(self.start[: self.dynamics.n_assets]).min()), 1e-300)

    @cached_property
    def steps(self) -> Array:
        """The time from the date before, or from 0, to each date."""
        return np.diff(self.dates, prepend=0.0)

    @cached_property
    def rate(self) -> Any:
        """The interest rate: a number, or a curve in years."""
        return dated(number_or_curve("rate", self.model.rate), self.today)

    @cached_property
    def discounts(self) -> Array:
        """The discount factor over each step."""
        rates = [
            average(self.rate, end - dt, end)
            for end, dt in zip(self.dates, self.steps, strict=True)
        ]
        return np.exp(-self.steps * rates)

    @cached_property
    def present(self) -> Array:
        """The value at time 0 of 1 paid then, and of 1 paid on each date."""
        return np.append(1.0, self.discounts.cumprod())

    @cached_property
    def legs(self) -> list[list[tuple[float, float]]]:
        """For each date, the beginning and end of each step since the date before."""
        legs: list[list[tuple[float, float]]] = [[] for _ in self.dates]
        for begin, end in pairwise([0.0, *self.dynamics.times.tolist()]):
            legs[self.dates.searchsorted(end)].append((begin, end))
        return legs

    @cached_property
    def reopens(self) -> Indices:
        """After an exercise on each date, the index of the next date that allows one."""
        waited = self.dates.searchsorted(self.dates + self.wait - SAME_TIME)
        return np.maximum(waited, np.arange(1, self.n_dates + 1))

    @cached_property
    def room(self) -> Indices:
        """The most exercises that fit from each date on, and 0 for after the last."""
        room = np.zeros(self.n_dates + 1, dtype=np.int64)
        for index in reversed(range(self.n_dates)):
            room[index] = 1 + room[self.reopens[index]]
        return room

    def checked_states(self, name: str, value: Any) -> Array:
        """States of shape (n, dim) that the model can reach."""
        try:
            states = checks.points(name, value, self.dim)
        except ValueError as error:
            hint = f". The columns are: {', '.join(self.coordinates)}" if self.terms.names else ""
            raise ValueError(f"{error}{hint}") from None
        self.dynamics.check_states(name, states[:, : self.dynamics.dim])
        return states

    def date_index(self, date: Any) -> int:
        """The position of an exercise date; in years, four decimals are enough."""
        gaps = np.abs(self.dates - years("date", date, self.today))
        index = int(gaps.argmin())
        if gaps[index] > 1e-4:
            raise ValueError(
                f"date {date} is not an exercise date; the nearest is {self.dates[index]:.6g}"
            )
        return index

    def prices(self, states: Array) -> Array:
        """The columns that a payoff sees."""
        return columns(states, 0, self.dynamics.n_assets)

    def fixed(self, states: Array, t: float) -> Array:
        """The states after any fixing at time t. Those of an ended contract stay as they are."""
        if not self.terms.names:
            return states
        first, out = self.dynamics.dim, states.copy()
        memory = self.terms.remember(states[:, first:], self.prices(states), t)
        if self.terms.mortal and not (alive := self.alive(states)).all():
            memory = np.where(alive[:, None], memory, states[:, first:])
        out[:, first:] = memory
        return out

    def alive(self, states: Array) -> Mask:
        """False where the contract has ended, as by a knock-out."""
        return self.terms.alive(states[:, self.dynamics.dim :])

    def reward(self, states: Array, date: float | None = None) -> Array:
        """The undiscounted payoff h at states (n, dim). Give the `date` if the payoff sees it."""
        if date is None and self.terms.timed:
            raise ValueError("this payoff depends on the date: call problem.reward(states, date)")
        return self.terms.pay(self.prices(states), date or 0.0, states[:, self.dynamics.dim :])

    def deciding(self, states: Array, reward: Array) -> Mask:
        """Where exercise is a real choice: in the money, or anywhere alive if one must stop."""
        return self.alive(states) if self.must_stop else reward > 0

    def describe(self) -> dict[str, str]:
        """The whole contract, in a few lines."""
        since = f", in years from {self.today}" if self.today else ""
        lines = {
            "model": repr(self.model),
            "assets": str(self.dynamics.n_assets),
            "payoff": payoff_name(self.payoff),
            "dates": f"{self.n_dates} from {self.dates[0]:.4g} to {self.maturity:.4g}{since}",
        }
        if self.rights > 1:
            lines["rights"] = f"{self.rights}" + (
                f", {self.wait:g} years apart" if self.wait else ""
            )
        return lines | ({"must stop": "yes"} if self.must_stop else {})

    def __repr__(self) -> str:
        lines = self.describe()
        rest = "".join(f", {k}: {v}" for k, v in lines.items() if k not in ("model", "payoff"))
        return f"Problem({lines['model']}, {lines['payoff']}{rest})"

    def _repr_html_(self) -> str:
        return html_table("Problem", self.describe())
