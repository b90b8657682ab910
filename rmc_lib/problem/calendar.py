"""Times as people give them: years, calendar dates and tenors."""

import re
from calendar import monthrange
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array

SAME_TIME = 1e-9
"""Times this close, in years, are one time."""

_ISO = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})([T ]00:00(:00(\.0+)?)?)?")
_YEAR_LAST = re.compile(r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}")
_TENOR = re.compile(r"(\d+\.?\d*) ?(d|w|m|y)(?:ays?|eeks?|onths?|ears?)?", re.IGNORECASE)
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


def calendar_date(name: str, value: Any) -> date | None:
    """The day that a date object or ISO text stands for; None for anything else."""
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[s]"))
    if isinstance(value, date) and value == value:
        return value.date() if isinstance(value, datetime) else value
    if not isinstance(value, str):
        return None
    if _YEAR_LAST.fullmatch(value.strip()):
        raise ValueError(f"{name}={value!r} is ambiguous: write the year first, as in 2027-06-18")
    if not (found := _ISO.fullmatch(value.strip())):
        return None
    try:
        return date(*map(int, found.groups()[:3]))
    except ValueError as error:
        raise ValueError(f"{name}={value!r} is not a date: {error}") from None


def _tenor(count: float, unit: str, today: date | None) -> float:
    months = count * {"m": 1, "y": 12}.get(unit, 0)
    if today is None or not months or not months.is_integer():
        return count * _YEARS[unit]
    year, month = divmod(today.year * 12 + today.month - 1 + int(months), 12)
    end = date(year, month + 1, min(today.day, monthrange(year, month + 1)[1]))
    return (end - today) / timedelta(365)


def moment(name: str, value: Any) -> float | str:
    """A checked time that may still need `today`: years, or the text of a date or a tenor."""
    if day := calendar_date(name, value):
        return day.isoformat()
    if not isinstance(value, str):
        return checks.number(name, value)
    if not _TENOR.fullmatch(value.strip()):
        raise ValueError(
            f"{name} must be years, a date such as 2027-06-18 or a tenor such as 6M, got {value!r}"
        )
    return value.strip()


def years(name: str, value: Any, today: date | None = None) -> float:
    """Days / 365 from `today`. Months end on its day of the month, or are twelfths without it."""
    time = moment(name, value)
    if not isinstance(time, str):
        return time
    if found := _TENOR.fullmatch(time):
        return _tenor(float(found[1]), found[2].lower(), today)
    if today is None:
        raise ValueError(f"{name} holds the calendar date {time}: give the problem its `today` too")
    return (date.fromisoformat(time) - today) / timedelta(365)


def listed(value: Any) -> list[Any]:
    """The entries of a list, or a single value as a list of one."""
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def schedule(name: str, value: Any, today: date | None, past: str = "leave it out") -> Array:
    """Strictly increasing times from 0 on, in years. `past` is the remedy for an earlier one."""
    given = listed(value)
    times = checks.vector(name, [years(name, item, today) for item in given])
    if times.min() < 0:
        raise ValueError(
            f"{name} must be at least 0, but {checks.shown(given[times.argmin()])} is past: {past}"
        )
    if (np.diff(times) <= 0).any():
        raise ValueError(f"{name} must be strictly increasing, got {checks.shown(given)}")
    return times
