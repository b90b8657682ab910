"""Paths that begin between two dates."""

from dataclasses import dataclass

import numpy as np

from rmc_lib.control.variate import Control
from rmc_lib.models.protocols import SubSteps
from rmc_lib.probing.shocks import Shocks
from rmc_lib.problem.problem import DATE_TOLERANCE, Problem
from rmc_lib.support import checks
from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.calendar import TimeLike, years


@dataclass(frozen=True)
class _FromMidStep:
    """The control for paths that begin inside step `first`, with a `share` of it to go.

    The contract's first step has positions for the start alone, so the next one's stand in.
    """

    control: Control
    problem: Problem
    first: int
    share: float
    from_start: bool

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        steps = self.problem.steps
        lent = index
        if (
            index == self.first
            and self.problem.dates[index] == steps[index]
            and not self.from_start
        ):
            lent = min(index + 1, len(steps) - 1)
        scale = (self.share if index == self.first else 1) * steps[index] / steps[lent]
        return self.control.increment(lent, states, shocks, levels) * min(scale, 1) ** 0.5


def coming_date(problem: Problem, time: float) -> int:
    """The index of the first date after that time."""
    return int(problem.dates.searchsorted(time, "right"))


def control_since(
    problem: Problem, control: Control | None, time: float, from_start: bool = False
) -> Control | None:
    """The control for paths that begin at that time, in any state or else `from_start`."""
    coming = coming_date(problem, time)
    share = (problem.dates[coming] - time) / problem.steps[coming]
    return control and _FromMidStep(control, problem, coming, share, from_start)


def warn_if_indivisible(problem: Problem, time: float) -> None:
    """Warn before a model is moved over part of a step, unless it says that it may be."""
    divisible = problem.dynamics.exact_steps or offered(problem.model, SubSteps) is not None
    if time and time not in problem.times and not divisible:
        checks.warn(
            f"time {time:g} lies inside one of the contract's steps, so the model is moved over "
            "part of it. If that is sound for yours, give it exact_steps = True"
        )


def checked_time(problem: Problem, value: TimeLike) -> float:
    """A time from 0 to maturity, in years. One that nearly meets a date is put onto it."""
    time = years("date", value, problem.today)
    checks.number("date", time, 0, problem.maturity + DATE_TOLERANCE)
    nearest = float(problem.times[np.abs(problem.times - time).argmin()])
    return nearest if abs(nearest - time) <= DATE_TOLERANCE and time else time
