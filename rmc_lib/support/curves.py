"""Parameters that change with time."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.records import assign, stored_as, unlisted
from rmc_lib.support.times import (
    SAME_TIME,
    DateLike,
    TimeLike,
    calendar_date,
    checked_today,
    has_passed,
    moment,
    years,
)

Value = TypeVar("Value")
Points = Mapping[Any, Any] | Iterable[tuple[TimeLike, Any]]
Pairs = tuple[tuple[Any, Any], ...]


_MONTH_OR_QUARTER = re.compile(r"(\d{4})(?:-(0[1-9]|1[0-2])|-?q([1-4]))", re.IGNORECASE)


_UNTIL = re.compile(r"until[ _](.*)", re.IGNORECASE)


def _period(label: Any) -> tuple[date, date] | None:
    """The first day of a pandas Period, of "2027-04" or of "2027Q2", and the day after its last."""
    if hasattr(label, "end_time"):
        return label.start_time.date(), (label + 1).start_time.date()
    if not (found := _MONTH_OR_QUARTER.fullmatch(str(label))):
        return None
    if found[2]:
        first = int(found[2]) - 1
        length = 1
    else:
        first = 3 * int(found[3]) - 3
        length = 3
    year = int(found[1])
    after = first + length
    return date(year, first + 1, 1), date(year + after // 12, after % 12 + 1, 1)


def until(labels: Iterable[Any]) -> list[Any]:
    """A curve's labels as times. A value for a delivery period holds until the day after it."""
    periods = [(_period(label), label) for label in labels]
    for (_, end), (begin, _) in pairwise(sorted(period for period, _ in periods if period)):
        if begin != end:
            raise ValueError(
                f"a curve's periods must follow each other, but one ends before {end} and the "
                f"next begins on {begin}"
            )
    return [period[1] if period else _without_until(label) for period, label in periods]


def _without_until(label: Any) -> Any:
    """The date of a label such as "until 2027-04-01". A file's reader has put _ for its dashes."""
    found = None
    if isinstance(label, str):
        found = _UNTIL.fullmatch(label.strip())
    if found:
        return found[1].replace("_", "-")
    return label


def check_delivery_labels(name: str, prices: object) -> None:
    """Refuse forward prices by plain dates, which might begin their periods or end them."""
    if isinstance(prices, Curve) or not is_curve(prices):
        return
    days = [calendar_date(name, label) for label in cast(Mapping, prices).keys()]  # noqa: SIM118
    if len(days) > 1 and (day := next(filter(None, days), None)):
        raise ValueError(
            f"{name} has the key {day}, which might begin its price's delivery or end it. Give "
            f"delivery periods, as a PeriodIndex or as keys such as {day:%Y-%m}. For a price that "
            f"holds until that date, use a Curve or the key 'until {day}'"
        )


@dataclass(frozen=True, repr=False)
class _Timed:
    """`points` maps times to values. Calendar dates and tenors count from the problem's `today`.

    Once they have become years, `_stated` keeps them as they were, for any other `today`.
    """

    points: Points
    _stated: Points | None = unlisted(None)

    # The least time that may be given.
    _earliest: ClassVar[float] = SAME_TIME
    # Which of the times cut a step. A curve's last value carries on beyond its own.
    _cutting: ClassVar[slice] = slice(-1)

    def __post_init__(self) -> None:
        name = f"a time of {type(self).__name__}"
        given: Any = self.points
        try:
            pairs = [(t, v) for t, v in (given.items() if hasattr(given, "items") else given)]
        except (TypeError, ValueError):
            raise ValueError(
                f"{type(self).__name__} must map times to values, as in {{1: 0.02, 2: 0.06}}, "
                f"got {checks.shown(given)}"
            ) from None
        moments = [moment(name, time) for time in until(label for label, _ in pairs)]
        points = list(zip(moments, (self._checked(value) for _, value in pairs), strict=True))
        if not any(isinstance(time, str) for time in moments):
            points.sort()
            times = np.array([time for time, _ in points])
            if (np.diff(times) <= 0).any() or (times < self._earliest).any():
                raise ValueError(
                    f"the times of {type(self).__name__} must be distinct and "
                    f"{'after' if self._earliest else 'from'} time 0, got {checks.shown(times)}"
                )
        assign(self, points=tuple(points))

    @property
    def pairs(self) -> Pairs:
        """The times and their values, after checking."""
        return cast(tuple, self.points)

    def _checked(self, value: object) -> float | tuple[float, ...]:
        raise NotImplementedError

    def dated(self, today: DateLike | None) -> Self:
        """Return a copy in which every time is in years, counted from `today`."""
        day = checked_today(today)
        if day is None or self._stated is None:
            stated = self.pairs
        else:
            stated = tuple(self._stated)
        if not any(isinstance(time, str) for time, _ in stated):
            return self
        name = type(self).__name__
        points = tuple(
            (years(name, time, day), value) for time, value in self._to_come(stated, day)
        )
        if self._stated is not None and points == self.points:
            return self
        return replace(self, points=points, _stated=stated)

    def _to_come(self, stated: Pairs, today: date | None) -> Pairs:
        """The points that are not yet past."""
        return tuple(point for point in stated if not has_passed(point[0], today))

    @cached_property
    def times(self) -> Array:
        return np.array([time for time, _ in self.dated(None).pairs])

    @cached_property
    def values(self) -> Array:
        return np.array([value for _, value in self.dated(None).pairs])

    def event_times(self) -> list[float | str]:
        """Return the times at which the value changes, as they were given."""
        return [time for time, _ in self.pairs]

    def _text(self) -> str:
        pairs = (f"{t if isinstance(t, str) else format(t, 'g')}: {v}" for t, v in self.pairs)
        return f"{{{', '.join(pairs)}}}"


@stored_as("Curve")
class Curve(_Timed):
    """A rate, a volatility or a yield that changes in steps over time.

    Parameters
    ----------
    points : mapping
        A mapping from each time to the value that holds until then. The last value continues beyond
        its time. A time may be in years, a tenor such as "6M", or a calendar date, which counts
        from the problem's `today`. If a key is a period, such as "2027-04", "2027Q2" or a pandas
        Period, its value holds on the days of that period.

    Examples
    --------
    >>> curve = rmc.Curve({1: 0.02, 2: 0.06})  # 2% until year 1, and 6% from then on
    >>> curve.mean(0, 2)
    0.04
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.points:
            raise ValueError("a Curve needs at least one point")

    def _checked(self, value: object) -> float:
        return checks.number("a value of Curve", value)

    def _to_come(self, stated: Pairs, today: date | None) -> Pairs:
        # A new curve whose first date is past was probably keyed by the starts of its periods.
        if self._stated is None:
            return stated
        in_order = sorted(stated, key=lambda point: years("Curve", point[0], today))
        coming = tuple(point for point in in_order if years("Curve", point[0], today) > 0)
        return coming or ((1.0, in_order[-1][1]),)

    @classmethod
    def from_zero_rates(
        cls, rates: Mapping[TimeLike, float], today: DateLike | None = None
    ) -> Curve:
        """Build the curve that reproduces a set of market quotes.

        Parameters
        ----------
        rates : mapping
            A mapping from each time to its continuously compounded zero rate, as an annual
            fraction.
        today : date or str, optional
            The date from which calendar dates and tenors count.

        Returns
        -------
        Curve
            The curve of forward rates.
        """
        quoted = Curve(rates).dated(today)
        return quoted._with(quoted._forward(quoted.values))

    @classmethod
    def from_implied_vols(
        cls, vols: Mapping[TimeLike, float], today: DateLike | None = None
    ) -> Curve:
        """Build the curve that reproduces a set of market quotes.

        Parameters
        ----------
        vols : mapping
            A mapping from each time to its implied volatility, as an annual fraction.
        today : date or str, optional
            The date from which calendar dates and tenors count.

        Returns
        -------
        Curve
            The curve of forward volatilities. `Policy.sensitivity` shifts the quoted volatilities,
            and not the forward ones.
        """
        quoted = Curve(vols).dated(today)
        variances = quoted._forward(checks.vector("implied vols", quoted.values, 0) ** 2)
        if variances.min() < -1e-12:
            raise ValueError(
                f"the total variance falls on the way to {quoted.times[variances.argmin()]:g} "
                f"years, which is impossible: got {quoted._text()}"
            )
        forward = quoted._with(np.sqrt(variances.clip(0)))
        return ImpliedVolCurve(forward.points, _stated=forward._stated)

    def _forward(self, averages: Array) -> Array:
        return np.diff(averages * self.times, prepend=0) / np.diff(self.times, prepend=0)

    def _with(self, values: Array) -> Curve:
        """Other values on the same times, and on the same calendar dates if it has any."""
        points = tuple(zip(self.times.tolist(), values.tolist(), strict=True))
        days = [calendar_date("Curve", time) for time, _ in self._stated or ()]
        if not days or not all(days):
            return Curve(points)
        labels = sorted(map(str, days))[-len(points) :]
        return Curve(points, _stated=tuple(zip(labels, values.tolist(), strict=True)))

    def __call__(self, t: TimeLike | ArrayLike) -> Array:
        """The value that holds from time `t` on, or from each of an array of times."""
        times = np.asarray(t)
        if times.dtype.kind not in "iuf":
            times = np.reshape([years("t", item) for item in times.flat], times.shape)
        return self.values[self.times[:-1].searchsorted(times + SAME_TIME)]

    def __add__(self, shift: float) -> Curve:
        return self._with(self.values + shift)

    def mean(self, start: TimeLike, end: TimeLike, power: int = 1) -> float:
        """Return the average of the curve raised to `power`, between `start` and `end`."""
        start = years("start", start)
        end = years("end", end)
        if end <= start:
            return float(self(start) ** power)
        edges = np.concatenate([[start], self.times[:-1].clip(start, end), [end]])
        return float(np.diff(edges) @ self.values**power / (end - start))

    def __repr__(self) -> str:
        return f"Curve({self._text()})"


@stored_as("ImpliedVolCurve")
class ImpliedVolCurve(Curve):
    """Forward vols that were stated as implied vols. A shift moves those quotes in parallel."""

    def __add__(self, shift: float) -> Curve:
        quotes = {time: self.mean(0, time, 2) ** 0.5 + shift for time in self.times.tolist()}
        return Curve.from_implied_vols(quotes)


@stored_as("CashDividends")
class CashDividends(_Timed):
    """At each time, one amount for all assets or one for each."""

    _earliest = 0.0
    _cutting = slice(None)

    def _checked(self, value: object) -> float | tuple[float, ...]:
        amounts = checks.vector("cash_dividends", value, 0).tolist()
        if len(amounts) > 1:
            return tuple(amounts)
        return amounts[0]

    def __bool__(self) -> bool:
        return bool(self.points)

    def for_each(self, n: int) -> CashDividends:
        """With an amount for each of `n` assets."""
        if any(np.size(amounts) not in (1, n) for _, amounts in self.pairs):
            raise ValueError(f"cash_dividends must be one amount or {n} at each time, got {self}")
        return replace(self, points=[(time, np.resize(paid, n)) for time, paid in self.pairs])

    def __repr__(self) -> str:
        return self._text()


Parameter = float | Curve
"""A checked rate, vol or yield."""
CurveLike = Parameter | Mapping[TimeLike, float]
"""A number, a `Curve`, or a mapping or a pandas Series from times to values."""


def is_curve(value: object) -> bool:
    """Whether a value changes with time. A pandas Series does if its labels are times."""
    if isinstance(value, Curve | Mapping):
        return True
    if getattr(value, "ndim", 0) != 1 or not hasattr(value, "keys"):
        return False
    labels = list(value.keys())
    if any(map(_period, labels)):
        return True
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        return 0 not in [moment("a label", label) for label in labels]  # Row numbers include 0.
    return False


def has_curve(value: object) -> bool:
    """Whether a parameter, or one of a list of them, changes with time."""
    return any(map(is_curve, value if isinstance(value, list | tuple) else [value]))


def unlabelled(name: str, value: object, other: object, each: str = "asset") -> object:
    """A pandas object as plain numbers, if it has the labels of an `other`, one for `each`."""
    labels, others = (getattr(x, "axes", [[]])[0] for x in (value, other))
    if len(labels) and list(labels) == list(others):
        return np.asarray(value)
    numbered = is_curve(value) and np.asarray(labels).dtype.kind == "i"
    ambiguous = numbered and len(labels) == np.asarray(other).size > 1
    reordered = len(labels) and set(labels) == set(others)
    if ambiguous or reordered:
        raise ValueError(
            f"{name} has the labels {checks.shown(list(labels))}, which are not the {each}s' in "
            f"their order: pass .to_numpy() for one value per {each}, or .to_dict() for a curve"
        )
    return value


def number_or_curve(name: str, value: object, low: float = -math.inf) -> Parameter:
    """A checked parameter of at least `low`."""
    if not is_curve(value):
        return checks.number(name, value, low)
    if isinstance(value, Curve):
        curve = value
    else:
        curve = Curve(cast(Points, value))
    for _, level in curve.pairs:
        checks.number(name, level, low)
    return curve


def numbers_or_curves(
    name: str, value: object, low: float = -math.inf
) -> Array | tuple[Parameter, ...]:
    """An array of checked numbers, or a tuple if there are curves among them."""
    if not has_curve(value):
        return checks.vector(name, value, low)
    if isinstance(value, list | tuple):
        items = value
    else:
        items = [value]
    return tuple(number_or_curve(name, item, low) for item in items)


def all_values(value: object) -> Array:
    """Every value that a number, a curve or a list of them takes."""
    if isinstance(value, Curve):
        return np.array([level for _, level in value.pairs])
    if isinstance(value, list | tuple):
        return np.hstack([all_values(item) for item in value])
    return np.ravel(np.asarray(value))


def rate_or_yield(part: object, name: str) -> None:
    """Check that field of a model, which must not look like a percentage."""
    checked = number_or_curve(name, getattr(part, name))
    checks.fraction(part, name, all_values(checked), 0.99)
    assign(part, **{name: checked})


def average(value: CurveLike, start: float, end: float, power: int = 1) -> float:
    """`Curve.mean` for a checked number or curve."""
    if isinstance(value, Curve):
        return value.mean(start, end, power)
    return cast(float, value) ** power


def averages(values: object, start: float, end: float, power: int = 1) -> Array:
    """The `average` of each of some `numbers_or_curves`."""
    if isinstance(values, tuple):
        return np.array([average(value, start, end, power) for value in values])
    return np.asarray(values) ** power


def pieces(values: Iterable[object], t: float, dt: float) -> list[tuple[float, float]]:
    """A step from time t, cut where any of the `values` changes: each beginning and length."""
    knots = [k for v in values if isinstance(v, _Timed) for k in v.times[v._cutting]]
    inside = sorted({k - t for k in knots if t + SAME_TIME < k < t + dt - SAME_TIME})
    return [(t + begin, end - begin) for begin, end in pairwise([0.0, *inside, dt])]


def dated(value: Value, today: date | None) -> Value:
    """A parameter with its calendar dates in years; the same object if it has none."""
    if isinstance(value, tuple):
        items = tuple(dated(item, today) for item in value)
        unchanged = all(new is old for new, old in zip(items, value, strict=True))
        return cast(Value, value if unchanged else items)
    if isinstance(value, _Timed):
        return cast(Value, value.dated(today))
    return value


def start_time(t: float | None, varying: bool) -> float:
    """A step's `t`, which only a model whose parameters are not `varying` can do without."""
    if t is None and varying:
        raise ValueError("this model changes with time: call advance(states, dt, rng, t)")
    return t or 0.0
