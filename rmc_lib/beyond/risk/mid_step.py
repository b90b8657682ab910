"""Paths that begin between two dates."""

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import Weighted
from rmc_lib.simulator.problem import DATE_TOLERANCE, Problem
from rmc_lib.simulator.protocols import SubSteps
from rmc_lib.support import checks, offered
from rmc_lib.support.times import years


def coming_date(problem: Problem, time: float) -> int:
    """The index of the first date after that time."""
    return int(problem.dates.searchsorted(time, "right"))


def control_since(
    problem: Problem, control: Control | None, time: float, from_start: bool = False
) -> Control | None:
    """The control for paths that begin at that time, in any state or else `from_start`."""
    coming, steps = coming_date(problem, time), problem.steps
    weights, lenders = np.ones(len(steps)), np.arange(len(steps))
    # The step from time 0 has positions for the start alone, so the next one's stand in.
    if problem.dates[coming] == steps[coming] and not from_start:
        lenders[coming] = min(coming + 1, len(steps) - 1)
    # A move grows as the root of the time that is left for it.
    weights[coming] = min((problem.dates[coming] - time) / steps[lenders[coming]], 1) ** 0.5
    return control and Weighted(control, weights, lenders)


def warn_if_indivisible(problem: Problem, time: float) -> None:
    """Warn before a model is moved over part of a step, unless it says that it may be."""
    divisible = problem.dynamics.exact_steps or offered(problem.model, SubSteps) is not None
    if time and time not in problem.times and not divisible:
        checks.warn(
            f"time {time:g} lies inside one of the contract's steps, so the model is moved over "
            "part of it. If that is sound for yours, give it exact_steps = True"
        )


def checked_time(problem: Problem, value: object) -> float:
    """A time from 0 to maturity, in years. One that nearly meets a date is put onto it."""
    time = years("date", value, problem.today)
    checks.number("date", time, 0, problem.maturity + DATE_TOLERANCE)
    nearest = float(problem.times[np.abs(problem.times - time).argmin()])
    return nearest if abs(nearest - time) <= DATE_TOLERANCE and time else time
