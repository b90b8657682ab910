"""A contract's dates: as they were stated, in years, and as the steps that paths take."""

import math
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rmc_lib.support import Array, checks
from rmc_lib.support.times import (
    SAME_TIME,
    TimeLike,
    after,
    calendar_date,
    has_passed,
    listed,
    moment,
    schedule,
    years,
)


class StatedDates(NamedTuple):
    """A problem's `maturity`, `n_dates` and `dates`, with any calendar dates and tenors as text."""

    maturity: float | str | None
    n_dates: int | None
    dates: tuple[float | str, ...] | None

    @staticmethod
    def of(maturity: TimeLike | None, n_dates: int | None, dates: object) -> "StatedDates":
        end = None
        if maturity is not None:
            end = moment("maturity", maturity)
        if dates is None:
            return StatedDates(end, n_dates, None)
        return StatedDates(end, n_dates, tuple(moment("dates", time) for time in listed(dates)))

    @property
    def counts_from_today(self) -> bool:
        return any(isinstance(time, str) for time in (self.maturity, *(self.dates or ())))

    @property
    def lists_calendar_dates(self) -> bool:
        return any(calendar_date("dates", time) for time in self.dates or ())

    def passed(self, today: date | None) -> list[float | str]:
        """Return the listed dates that lie before `today`."""
        return [time for time in self.dates or () if has_passed(time, today)]

    def in_years(self, today: date | None) -> Array:
        """Return the exercise dates that are still to come, in years."""
        passed = self.passed(today)
        last = self.dates[-1] if self.dates else self.maturity
        if has_passed(last, today):
            raise ValueError(f"the maturity, {last}, is before today, {today}")
        if not passed or self.dates is None:
            return exercise_dates(*self, today)
        coming = self.dates[len(passed) :]
        if passed != list(self.dates[: len(passed)]):
            raise ValueError(f"dates must be strictly increasing, got {checks.shown(self.dates)}")
        n_dates = self.n_dates and self.n_dates - len(passed)
        return exercise_dates(self.maturity, n_dates, coming, today)


def exercise_dates(
    maturity: TimeLike | None, n_dates: int | None, dates: object, today: date | None
) -> Array:
    """Return the listed `dates` in years, or else `n_dates` equally spaced up to `maturity`."""
    if dates is None and (maturity is None or n_dates is None):
        raise ValueError(
            f"give maturity and n_dates, or dates; got maturity={maturity}, n_dates={n_dates}"
        )
    times = None
    if dates is not None:
        times = schedule("dates", dates, today)
    if times is None:
        n = checks.count("n_dates", n_dates)
    else:
        n = len(times)
    checks.within_limit("n_dates", n, checks.MAX_DATES, "use a coarser exercise schedule")
    if times is None:
        end = checks.positive("maturity", years("maturity", maturity, today))
        return checks.vector("dates", np.linspace(0, end, n + 1)[1:])
    if times[-1] == 0:
        raise ValueError(f"dates must end after 0, got {checks.shown(times)}")
    for name, given, implied in (("maturity", maturity, times[-1]), ("n_dates", n_dates, n)):
        if given is not None and not math.isclose(years(name, given, today), implied):
            if isinstance(given, str):
                stated = given
            else:
                stated = f"{given:g}"
            raise ValueError(
                f"{name}={stated} disagrees with dates={checks.shown(times)}: leave one out"
            )
    return times


class Wait(float):
    """A wait in years that keeps how it was `stated`, since months differ in length."""

    stated: float | str


def checked_wait(given: TimeLike) -> Wait:
    """Check the shortest time between two exercises, and return it."""
    if calendar_date("wait", given):
        raise ValueError(f"wait must be years or a tenor such as 1M, got the date {given}")
    wait = Wait(checks.number("wait", years("wait", given), 0))
    if isinstance(given, Wait):
        wait.stated = given.stated
    else:
        wait.stated = moment("wait", given)
    return wait


DATE_TOLERANCE = 1e-4
"""A time in years that is this near to a date stands for it."""


class Schedule:
    """The steps that paths take through the exercise `dates` and any `fixings`, all in years."""

    def __init__(self, dates: Array, fixings: Array) -> None:
        self.steps = np.diff(dates, prepend=0.0)
        """The time from the date before, or from 0, to each date."""

        times = np.union1d(dates, fixings)
        distinct = np.diff(times, prepend=-1) > SAME_TIME
        self.times = times[distinct | np.isin(times, dates)]
        """The dates and the fixings."""

        self.legs: list[list[tuple[float, float]]] = [[] for _ in dates]
        """For each date, the beginning and end of each step since the date before."""
        later = self.times[self.times > 0]
        for begin, end in pairwise([0.0, *later.tolist()]):
            self.legs[dates.searchsorted(end)].append((begin, end))


def index_among(dates: Array, asked: TimeLike, today: date | None) -> int:
    """Return the index of the date that was `asked` for. In years, four decimals are enough."""
    time = years("date", asked, today)
    nearest = int(np.abs(dates - time).argmin())
    if abs(dates[nearest] - time) <= DATE_TOLERANCE:
        return nearest

    # A time of day may stand for the one date that falls on its day.
    day = calendar_date("date", asked)
    if today and day:
        days = [after(today, t).toordinal() for t in dates.tolist()]
        if days.count(day.toordinal()) == 1:
            return days.index(day.toordinal())
    raise ValueError(f"date {asked} is not an exercise date; the nearest is {dates[nearest]:.6g}")
