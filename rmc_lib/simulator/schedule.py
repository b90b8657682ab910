"""The exercise dates, and the wait between two exercises."""

import math
from datetime import date, timedelta

import numpy as np

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.times import TimeLike, calendar_date, moment, schedule, years


def exercise_dates(
    maturity: TimeLike | None, n_dates: int | None, dates: object, today: date | None
) -> Array:
    """In years: the `dates` that are listed, or else `n_dates` equally spaced to `maturity`."""
    if dates is None and (maturity is None or n_dates is None):
        raise ValueError(
            f"give maturity and n_dates, or dates; got maturity={maturity}, n_dates={n_dates}"
        )
    times = None if dates is None else schedule("dates", dates, today)
    n = checks.count("n_dates", n_dates) if times is None else len(times)
    checks.within_limit("n_dates", n, checks.MAX_DATES, "use a coarser exercise schedule")
    if times is None:
        end = checks.positive("maturity", years("maturity", maturity, today))
        return checks.vector("dates", np.linspace(0, end, n + 1)[1:])
    if times[-1] == 0:
        raise ValueError(f"dates must end after 0, got {checks.shown(times)}")
    for name, given, implied in (("maturity", maturity, times[-1]), ("n_dates", n_dates, n)):
        if given is not None and not math.isclose(years(name, given, today), implied):
            raise ValueError(
                f"{name}={given} disagrees with dates={checks.shown(times)}: leave one out"
            )
    return times


class Wait(float):
    """A wait in years that keeps how it was `stated`, since months differ in length."""

    stated: float | str


def checked_wait(given: TimeLike) -> Wait:
    """The least time between two exercises."""
    if calendar_date("wait", given):
        raise ValueError(f"wait must be years or a tenor such as 1M, got the date {given}")
    wait = Wait(checks.number("wait", years("wait", given), 0))
    wait.stated = given.stated if isinstance(given, Wait) else moment("wait", given)
    return wait


def waits_from(dates: Array, wait: Wait, today: date | None) -> Array | float:
    """The wait after each date, in years. A tenor runs on the calendar if the dates are days."""
    days = 365 * dates
    if today is None or not np.allclose(days, days.round(), rtol=0, atol=1e-6):
        return wait
    return np.array([years("wait", wait.stated, today + timedelta(n)) for n in days.round()])
