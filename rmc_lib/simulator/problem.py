"""An optimal stopping problem."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, fields, is_dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from rmc_lib.simulator import payoff_adapter
from rmc_lib.simulator.model_adapter import GivesPaths, ModelAdapter
from rmc_lib.simulator.payoff_adapter import Binds, BoundPayoff, PayoffContext, bind
from rmc_lib.simulator.payoffs import Resembles
from rmc_lib.simulator.protocols import FollowsCalendar, Model, Payoff, Switching, declared_events
from rmc_lib.simulator.schedule import Schedule, StatedDates, Wait, checked_wait, index_among
from rmc_lib.support import Array, ArrayLike, Mask, assign, checks, offered
from rmc_lib.support.arrays import columns
from rmc_lib.support.curves import Parameter, all_values, average, dated, number_or_curve
from rmc_lib.support.display import html_table, payoff_name
from rmc_lib.support.times import (
    SAME_TIME,
    DateLike,
    TimeLike,
    checked_today,
    listed,
    years,
)

START = -1
"""The date index of time 0, which comes before every exercise date."""


# The default of a field that always has a value once the problem is built.
_DERIVED: Any = None
Part = TypeVar("Part")


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An optimal stopping problem: a model, a payoff and the exercise dates (section 2).

    A state consists of the model's coordinates, followed by the payoff's memory if it has any. You
    can give any time in years, as a tenor such as "6M", or as a calendar date.

    Parameters
    ----------
    model : a built-in model, Scenarios, or a model of your own
        The model, which says how the state moves under the pricing measure.
    payoff : callable, Storage, Swing or a switching contract of your own
        A function from prices of shape (n, assets) to undiscounted values of shape (n,). If it has
        a required second parameter, that receives the date in years. A parameter named `model`
        receives the model.
    maturity : time, optional
        The last exercise date.
    n_dates : int, optional
        The number of equally spaced exercise dates up to `maturity`. Time 0 is not one of them.
    dates : list of times, optional
        The exercise dates, in place of `maturity` and `n_dates`. Time 0 is an exercise date only if
        you list it.
    today : date or str, optional
        The date from which calendar dates are counted, by Actual/365 and with hours as fractions of
        a day. Exercise dates and dividends before it are left out.
    must_stop : bool, default False
        Whether the holder must use every right. If not, a negative payoff counts as zero.
    rights : int, default 1
        The number of times that the holder may exercise, at most once on each date.
    wait : time, default 0
        The shortest time that must pass between two exercises. If you give `today`, a tenor is
        counted on the calendar from the day of each exercise.
    income : callable or float, optional
        An amount that is paid on each date, up to and including that of the last exercise. It is a
        function like `payoff`, and it may be negative. With income, the holder may also stop at a
        negative payoff.

    Examples
    --------
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=4)
    >>> put.dates
    array([0.25, 0.5 , 0.75, 1.  ])
    """

    model: Model | GivesPaths
    payoff: Payoff | Binds | Switching
    maturity: float = _DERIVED
    n_dates: int = _DERIVED
    dates: Array = _DERIVED
    _: KW_ONLY
    today: date | None = None
    must_stop: bool = False
    rights: int = 1
    wait: Wait = _DERIVED
    income: Payoff | float | None = None
    # The dates in years, and the calendar that they came from, for `replace(problem, today=...)`.
    _calendar: tuple[Array, StatedDates] | None = None

    validators: ClassVar[list[Callable[[Problem], None]]] = []
    """The checks that every new problem must pass, such as a trial run of a user's model."""

    def __init__(
        self,
        model: Model | GivesPaths,
        payoff: Payoff | Binds | Switching,
        maturity: TimeLike | None = None,
        n_dates: int | None = None,
        dates: Iterable[TimeLike] | None = None,
        *,
        today: DateLike | None = None,
        must_stop: bool = False,
        rights: int = 1,
        wait: TimeLike = 0.0,
        income: Payoff | float | None = None,
        _calendar: tuple[Array, StatedDates] | None = None,
    ) -> None:
        assign(self, model=model, payoff=payoff, maturity=maturity, n_dates=n_dates, dates=dates)
        assign(self, today=today, must_stop=must_stop, rights=rights, wait=wait, income=income)
        assign(self, _calendar=_calendar)
        self._check_model()
        self._put_in_years()
        self._check_rights()
        for validate in self.validators:
            validate(self)

    def _check_model(self) -> None:
        needs = ["rate", "n_assets"]
        if not self._given_paths:
            needs += ["start", "advance"]
        checks.offers("model", self.model, *needs)
        rate = number_or_curve("rate", self.model.rate)
        checks.fraction(self.model, "rate", all_values(rate), 0.99)

    def _put_in_years(self) -> None:
        """Count every calendar date from `today`: the problem's, the model's and the contract's."""
        today = checked_today(self.today)
        stated = self.stated_dates
        dates = stated.in_years(today)
        assign(self, today=today, dates=dates, maturity=float(dates[-1]), n_dates=len(dates))
        assign(self, _calendar=(dates, stated) if stated.counts_from_today else None)

        assign(self, model=_in_years(self.model, today))
        if model := offered(self.model, FollowsCalendar, inherited=True):
            assign(self, model=model.on_calendar(today))
        if self.switching:
            assign(self, payoff=_in_years(self.payoff, today))

    def _check_rights(self) -> None:
        checks.field(self, "rights", checks.count)
        checks.within_limit("rights", self.rights, checks.MAX_RIGHTS, "group them in lots")
        checks.field(self, "must_stop", checks.flag)
        assign(self, wait=checked_wait(self.wait or 0.0))

    @property
    def stated_dates(self) -> StatedDates:
        """The dates as they were first stated, unless `replace` has changed them."""
        if self._calendar:
            dates, stated = self._calendar
            if self.dates is dates and (self.maturity, self.n_dates) == (dates[-1], len(dates)):
                return stated
        return StatedDates.of(self.maturity, self.n_dates, self.dates)

    @property
    def _given_paths(self) -> GivesPaths | None:
        if hasattr(self.model, "advance"):
            return None
        return offered(self.model, GivesPaths, True)

    @cached_property
    def switching(self) -> bool:
        """Whether the holder moves between levels, as with `Storage`, instead of exercising."""
        return offered(self.payoff, Switching, inherited=True) is not None

    @property
    def stops_once(self) -> bool:
        """Whether the holder has a single right to exercise, as in the paper."""
        return self.rights == 1 and not self.switching

    @property
    def has_income(self) -> bool:
        """Whether the contract pays anything other than on exercise, such as a rebate."""
        return self.income is not None or self.bound_payoff.has_rebate

    @cached_property
    def bound_payoff(self) -> BoundPayoff:
        """The payoff in the solver's form, bound to this problem's dates."""
        start = checks.vector("model.start", self._first_state())
        n_assets = checks.count("n_assets", self.model.n_assets)
        context = PayoffContext(
            dates=self.dates,
            today=self.today,
            spot=start[:n_assets].copy(),
            offset=len(start),
            signed=self.must_stop or self.income is not None or self.switching,
            model=self.model,
            passed=self.stated_dates.passed(self.today),
        )
        if not self.switching:
            return bind(cast(Payoff, self.payoff), context)
        # What a unit of a switching contract pays only serves as a feature.
        unit = getattr(self.payoff, "payoff", None)
        return bind(unit if callable(unit) else _first_price, context)

    def _first_state(self) -> ArrayLike:
        if given := self._given_paths:
            return np.asarray(given.paths)[0, 0]
        return cast(Model, self.model).start

    @cached_property
    def schedule(self) -> Schedule:
        """The steps by which a path moves through the dates and fixings."""
        return Schedule(self.dates, self.bound_payoff.fixings)

    @cached_property
    def events(self) -> Array:
        """The times up to maturity at which the model or the payoff declares a jump or change."""
        parts = self.model, self.rate, self.payoff, self.income
        stated = [*self.bound_payoff.events, *(t for part in parts for t in declared_events(part))]
        times = np.unique([years("event_times", time, self.today) for time in stated])
        return times[(times > 0) & (times < self.maturity + SAME_TIME)]

    @cached_property
    def dynamics(self) -> ModelAdapter:
        """The model in the solver's form, which moves over the steps of the schedule."""
        times = self.schedule.times
        later = times[times > 0]
        if given := self._given_paths:
            return given.on(later, times[0] == 0 or self.bound_payoff.needs_spot)
        return ModelAdapter(cast(Model, self.model), later)

    @cached_property
    def n_assets(self) -> int:
        """The number of coordinates that are prices."""
        return self.dynamics.n_assets

    @cached_property
    def dim(self) -> int:
        """The number of state coordinates."""
        return self.dynamics.dim + len(self.bound_payoff.names)

    @cached_property
    def has_memory(self) -> bool:
        """Whether the payoff adds coordinates to the model's."""
        return self.dim > self.dynamics.dim

    @cached_property
    def coordinates(self) -> tuple[str, ...]:
        """The name of each coordinate of the state."""
        n = self.n_assets
        dim = self.dynamics.dim
        if n == 1:
            names = ["Asset price"]
        else:
            names = [f"Price of asset {j + 1}" for j in range(n)]
        names += [f"State coordinate {j + 1}" for j in range(n, dim)]
        stated = listed(getattr(self.model, "coordinates", ()))
        own = [name for name in stated if isinstance(name, str)]
        return (*(own if len(own) == dim else names), *self.bound_payoff.names)

    @cached_property
    def start(self) -> Array:
        """The state at time 0."""
        return checks.vector("the start", self.initial_state(self.dynamics.start))

    @cached_property
    def price_scale(self) -> Array:
        """The usual size of each price, which is its spot before any shift by a sensitivity."""
        return self.start[: self.n_assets]

    @cached_property
    def rate(self) -> Parameter:
        """The interest rate, as a number or as a curve whose times are in years."""
        return dated(number_or_curve("rate", self.model.rate), self.today)

    @cached_property
    def discounts(self) -> Array:
        """The discount factor over each step."""
        steps = self.schedule.steps
        ends = zip(self.dates, steps, strict=True)
        rates = [average(self.rate, end - dt, end) for end, dt in ends]
        return np.exp(-steps * rates)

    @cached_property
    def discount_factors(self) -> Array:
        """The discount factors to time 0, first from time 0 itself and then from each date."""
        return np.append(1.0, self.discounts.cumprod())

    def needs_simulator(self, what: str) -> None:
        """Refuse the task named `what` if the model is only a fixed set of paths."""
        if not self.dynamics.simulates:
            raise ValueError(f"{what} needs a simulator, and Scenarios holds only fixed paths")

    def initial_state(self, own: Array) -> Array:
        """Return the state at time 0, with its memory, given the model's coordinates `own`."""
        memory = self.bound_payoff.start(own[: self.n_assets].copy())
        return self.apply_fixing(np.concatenate([own, memory])[None], 0.0)[0]

    def start_from(self, spot: ArrayLike | None) -> Array:
        """Return the state at time 0 from the prices `spot`, or from the model's if it is None."""
        if spot is None:
            return self.start
        self.needs_simulator("another spot")
        own = self.dynamics.start
        n = self.n_assets
        prices = checks.vector("spot", spot, 0 if own[:n].min() > 0 else -math.inf, strict=True)
        if len(prices) not in (1, n):
            raise ValueError(f"spot must be one number or {n}, got {checks.shown(spot)}")
        self.bound_payoff.check_spot(np.resize(prices, n))
        return self.initial_state(np.concatenate([np.resize(prices, n), own[n:]]))

    def checked_states(self, name: str, value: ArrayLike) -> Array:
        """Return `value` as valid states of shape (n, dim). An error calls it `name`."""
        try:
            states = checks.points(name, value, self.dim)
        except ValueError as error:
            if self.has_memory:
                hint = f". The columns are: {', '.join(self.coordinates)}"
            else:
                hint = ""
            raise ValueError(f"{error}{hint}") from None
        self.dynamics.check_states(name, states[:, : self.dynamics.dim])
        return states

    def date_index(self, date: TimeLike) -> int:
        """Return the index of an exercise `date`. In years, four decimals are enough."""
        return index_among(self.dates, date, self.today)

    def prices(self, states: Array) -> Array:
        """Return the columns of `states` (n, dim) that a payoff receives as prices."""
        return columns(states, 0, self.n_assets)

    def memory(self, states: Array) -> Array:
        """Return the columns of `states` (n, dim) that hold the payoff's memory."""
        return states[:, self.dynamics.dim :]

    def apply_fixing(self, states: Array, t: float) -> Array:
        """Return `states` (n, dim) after any fixing at `t` years.

        The states of a contract that has ended are not changed.
        """
        if not self.has_memory:
            return states
        memory = self.bound_payoff.remember(self.memory(states), self.prices(states), t)
        if self.bound_payoff.can_end:
            memory = np.where(self.alive(states)[:, None], memory, self.memory(states))
        fixed = states.copy()
        fixed[:, self.dynamics.dim :] = memory
        return fixed

    def alive(self, states: Array) -> Mask:
        """Return False for those `states` in which the contract has ended, as by a knock-out."""
        return self.bound_payoff.alive(self.memory(states))

    def reward(self, states: Array, date: TimeLike | None = None) -> Array:
        """Return the undiscounted payoff h of eq. 2.1.

        Parameters
        ----------
        states : ndarray of shape (n, dim)
            A row for each state, with the model's coordinates followed by the payoff's memory.
        date : time, optional
            The date, which is needed only if the payoff depends on it.

        Returns
        -------
        ndarray of shape (n,)
            What the holder receives by stopping in each state.
        """
        if date is None and self.bound_payoff.sees_date:
            raise ValueError("this payoff depends on the date: call problem.reward(states, date)")
        if isinstance(date, float):
            t = date
        else:
            t = years("date", date or 0, self.today)
        return self.bound_payoff.pay(self.prices(states), t, self.memory(states))

    def deciding(self, states: Array, reward: Array) -> Mask:
        """Return True for those `states` in which the holder has a decision to make.

        They are the states with a positive `reward` or, if the holder may stop at a loss, all those
        in which the contract is alive.
        """
        if self.bound_payoff.context.signed:
            return self.alive(states)
        return reward > 0

    def discount_at(self, t: float, states: Array) -> Array | float:
        """Return each path's discount factor from `t` years to 0, given its `states` then."""
        model = self.dynamics.discounting
        if model is None:
            return math.exp(-average(self.rate, 0, t) * t)
        own = states[:, : self.dynamics.dim].copy()
        returned = model.path_discount(own, float(t))
        factors = payoff_adapter.checked_values("model.path_discount", returned, own)
        if factors.min(initial=1) <= 0:
            raise ValueError(f"model.path_discount must be positive, got {factors.min():g}")
        return factors

    def discount(self, index: int, states: Array) -> Array | float:
        """Return the discount factors from the date at `index`, where -1 means time 0."""
        if self.dynamics.discounting is None:
            return self.discount_factors[index + 1]
        return self.discount_at(0.0 if index == START else self.dates[index], states)

    def describe(self) -> dict[str, str]:
        """Describe the whole contract in a few lines of text."""
        if self.today:
            since = f", in years from {self.today}"
        else:
            since = ""
        lines = {
            "model": repr(self.model),
            "assets": str(self.n_assets),
            "payoff": payoff_name(self.payoff),
            "dates": f"{self.n_dates} from {self.dates[0]:.4g} to {self.maturity:.4g}{since}",
        }
        if remarks := self._remarks_on_payoff():
            lines["pays"] = ", ".join(remarks)
        if self.income is not None:
            lines["income"] = payoff_name(self.income)
        if self.rights > 1:
            if isinstance(self.wait.stated, str):
                wait = self.wait.stated
            else:
                wait = f"{self.wait:g} years"
            if self.wait:
                lines["rights"] = f"{self.rights}, {wait} apart"
            else:
                lines["rights"] = str(self.rights)
        return lines | ({"must stop": "yes"} if self.must_stop else {})

    def _remarks_on_payoff(self) -> list[str]:
        """What the payoff's name does not say."""
        remarks = []
        core = offered(self.bound_payoff.core, Resembles)
        if core and self.n_assets > 1 and core.resembles().depends_on == "mean":
            remarks.append(f"on the average of the {self.n_assets} prices")
        if not core and not self.bound_payoff.context.signed:
            remarks.append("at least 0")
        return remarks

    def _one_line(self, left_out: tuple[str, ...]) -> str:
        lines = self.describe()
        model = lines.pop("model")
        payoff = lines.pop("payoff")
        rest = "".join(f", {name}: {text}" for name, text in lines.items() if name not in left_out)
        return f"Problem({model}, {payoff}{rest})"

    def __repr__(self) -> str:
        return self._one_line(left_out=("pays",))

    def __str__(self) -> str:
        return self._one_line(left_out=())

    def _repr_html_(self) -> str:
        return html_table("Problem", self.describe())


def _in_years(part: Part, today: date | None) -> Part:
    """A model or a contract, with the calendar dates of its curves and dividends in years."""
    if not is_dataclass(part) or isinstance(part, type):
        return part
    given = {f.name: getattr(part, f.name, None) for f in fields(part)}
    in_years = {name: dated(value, today) for name, value in given.items()}
    changed = {name: value for name, value in in_years.items() if value is not given[name]}
    if changed:
        return replace(part, **changed)
    return part


def _first_price(prices: Array) -> Array:
    return prices[:, 0]
