"""Times as people give them: years, calendar dates, tenors and spans."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta

import numpy as np
from dateutil.parser import parserinfo
from dateutil.relativedelta import relativedelta

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array

DateLike = date | np.datetime64 | str
"""A calendar date, with or without a time of day: an object, or text such as "2027-06-18"."""
TimeLike = float | DateLike | timedelta | np.timedelta64
"""Years from today, a tenor such as "6M", a calendar date or a span of time."""

SAME_TIME = 1e-9
"""Times this close, in years, are one time."""
YEAR = timedelta(days=365)

# No contract runs this many years, but dates written as 20270618 or 46556 would.
_MOST_YEARS = 20_000
_CALENDAR_YEARS = (2001, 2200)
_TIME_OF_DAY = re.compile(r"(.*\d)[t ] ?(\d\d?)(:\d\d[\d:.]*(?:z|[+-][\d:]+)?)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{2,4})")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)")
_TENOR = re.compile(r"(\d+\.?\d*) ?(d|w|m|y)(?:ays?|eeks?|onths?|ears?)?", re.IGNORECASE)
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


def _year_month_day(name: str, text: str) -> tuple[int, int, int] | None:
    """The numbers in a date that can be read in only one way."""
    if found := _YEAR_FIRST.fullmatch(text):
        return int(found[1]), int(found[2]), int(found[3])
    if found := _YEAR_LAST.fullmatch(text):
        month, day = sorted([int(found[1]), int(found[2])])
        if len(found[3]) < 4 or month < day <= 12:
            raise ValueError(f"{name}={text!r} is ambiguous: put the year first, as in 2027-06-18")
        return int(found[3]), month, day
    words = re.findall("[a-z]+", _ORDINAL.sub("", text))
    digits = sorted(re.findall(r"\d+", text), key=len)
    if len(words) != 1 or len(digits) != 2 or len(digits[1]) != 4:
        return None
    if named_month := parserinfo().month(words[0]):
        return int(digits[1]), named_month, int(digits[0])
    return None


def _read_date(name: str, given: str) -> date | None:
    text = given.strip().lower()
    clock = None
    if found := _TIME_OF_DAY.fullmatch(text):
        text = found[1]
        clock = f"{found[2]:0>2}{found[3].upper()}"
    numbers = _year_month_day(name, text)
    if numbers is None:
        return None
    try:
        day = date(*numbers)
        if clock is None:
            return day
        return datetime.fromisoformat(f"{day}T{clock}")
    except ValueError as error:
        raise ValueError(f"{name}={given!r} is not a date: {error}") from None


def calendar_date(name: str, value: object) -> date | None:
    """The date that an object or text stands for, with any time of day; None for anything else."""
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[us]"))
    if isinstance(value, date) and value == value:  # pandas' missing date equals nothing.
        value = value.isoformat()
    found = None
    if isinstance(value, str):
        found = _read_date(name, value)
    # Midnight stands for the day itself, in whatever time zone.
    if isinstance(found, datetime) and found.time() == datetime.min.time():
        return found.date()
    return found


def _instant(day: date) -> datetime:
    return datetime.fromisoformat(day.isoformat())


def years_between(today: date, day: date) -> float:
    """Hours count as fractions of a day. A date with no time of day begins at midnight."""
    begin = _instant(today)
    end = _instant(day)
    if begin.date() == day:  # That whole day is today, however late it is.
        return 0.0
    if not (begin.tzinfo and end.tzinfo):  # A time with no zone is in that of the other.
        begin = begin.replace(tzinfo=None)
        end = end.replace(tzinfo=None)
    return (end - begin) / YEAR


def after(today: date, time: float) -> datetime:
    """The moment that lies so many years after `today`, to the second."""
    return _instant(today) + timedelta(seconds=round(time * YEAR.total_seconds()))


def checked_today(value: object) -> date | None:
    """The date from which calendar dates count, if one is given."""
    today = calendar_date("today", value)
    if today is None and value is not None:
        raise ValueError(f"today must be a date such as 2027-06-18, got {value!r}")
    return today


def _tenor_years(count: float, unit: str, today: date | None) -> float:
    months = count * {"m": 1, "y": 12}.get(unit, 0)
    if today is None or not months or not months.is_integer():
        return count * _YEARS[unit]
    end = today + relativedelta(months=int(months))
    return (end - today) / YEAR


def moment(name: str, value: object) -> float | str:
    """A checked time that may still need `today`: years, or the text of a date or a tenor."""
    if day := calendar_date(name, value):
        return day.isoformat()
    if isinstance(value, np.timedelta64) and not np.isnat(value):
        unit = np.datetime_data(value.dtype)[0]
        if unit in ("M", "Y"):
            return moment(name, f"{value.astype('timedelta64[M]').astype(int)}M")
        if unit != "generic":
            return float(value / np.timedelta64(YEAR))
    if isinstance(value, timedelta):
        return value / YEAR
    if isinstance(value, str):
        if not _TENOR.fullmatch(value.strip()):
            raise ValueError(
                f"{name} must be years, a date such as 2027-06-18 or a tenor such as 6M, "
                f"got {value!r}"
            )
        return value.strip()
    time = checks.number(name, value)
    if time > _MOST_YEARS or _CALENDAR_YEARS[0] <= time <= _CALENDAR_YEARS[1]:
        raise ValueError(
            f"{name} is {time:.0f} years: write a date with hyphens, as in 2027-06-18, and give "
            "`today`. If you do mean that many years, write a tenor such as 2027Y"
        )
    return time


def years(name: str, value: object, today: date | None = None) -> float:
    """Days / 365 from `today`. Months end on its day of the month, or are twelfths without it."""
    time = moment(name, value)
    if not isinstance(time, str):
        return time
    if found := _TENOR.fullmatch(time):
        return _tenor_years(float(found[1]), found[2].lower(), today)
    day = calendar_date(name, time)
    if today is None or day is None:
        raise ValueError(f"{name} holds the calendar date {time}: give `today` too")
    return years_between(today, day)


def has_passed(value: object, today: date | None) -> bool:
    """Whether a time is a calendar date before `today`."""
    day = calendar_date("a time", value)
    return day is not None and today is not None and years_between(today, day) < 0


def listed(value: object) -> list[object]:
    """The entries of a list, or a single value as a list of one."""
    if isinstance(value, np.ndarray):
        return list(np.atleast_1d(value))
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [value]


def schedule(
    name: str, value: object, today: date | None, past: str | None = "leave it out"
) -> Array:
    """Strictly increasing times in years. `past` is the remedy for one before 0; None allows it."""
    given = listed(value)
    times = checks.vector(name, [years(name, item, today) for item in given])
    if past and times.min() < 0:
        earliest = checks.shown(given[times.argmin()])
        raise ValueError(f"{name} must be at least 0, but {earliest} is past: {past}")
    if (np.diff(times) <= 0).any():
        raise ValueError(f"{name} must be strictly increasing, got {checks.shown(given)}")
    return times
