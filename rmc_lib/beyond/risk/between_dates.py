"""Times between the dates: those at which something happens, and paths that begin at one."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import Weighted
from rmc_lib.simulator.paths import sample_paths
from rmc_lib.simulator.problem import DATE_TOLERANCE, Problem
from rmc_lib.simulator.protocols import SubSteps
from rmc_lib.support import Array, Purpose, checks, offered, stream
from rmc_lib.support.times import years

EVE = 2e-8
"""The years from an event's eve to the event. At a barrier, the loss goes as their root."""

_INTERVALS = 500
# The states on which the model is tried, and the paths on which the payoff is.
_MOVED = 8
_PAID = 200
# A jump is this many times the usual difference between the changes of neighbouring intervals.
_OUTLIER = 20


def _jumps(change: Callable[[float, float], Array], end: float) -> list[float]:
    """The first times after jumps in a process, given its `change` between any two times."""
    intervals = list(pairwise(np.linspace(0, end, _INTERVALS + 1).tolist()))
    changes = np.array([change(*interval) for interval in intervals])
    around = np.pad(changes, [(2, 2), (0, 0)], "reflect")
    excess = changes - np.median([around[k : k + _INTERVALS] for k in range(5)], axis=0)
    usual = np.median(np.linalg.norm(np.diff(changes, axis=0), axis=1))
    least = _OUTLIER * usual + 1e-3 * np.linalg.norm(changes, axis=1)

    found = []
    for k in np.flatnonzero(np.linalg.norm(excess, axis=1) > least).tolist():
        (low, high), jump = intervals[k], excess[k]
        while high - low > EVE / 4:
            middle = (low + high) / 2
            in_first = change(low, middle) @ jump > change(middle, high) @ jump
            low, high = (low, middle) if in_first else (middle, high)
        # A steep slope fades as the interval shrinks, and a jump does not.
        if change(low, high) @ jump > jump @ jump / 2:
            found.append(high)
    return found


def events_until(problem: Problem, end: float) -> Array:
    """The problem's `events` up to that time, and any other jumps of its payoff or its model."""
    dynamics = problem.dynamics
    own = np.tile(dynamics.start, (_MOVED, 1))
    states = sample_paths(problem, _PAID)[[0, -1]].reshape(-1, problem.dim)

    def move(begin: float, end: float) -> Array:
        return np.ravel(dynamics.advance(own, begin, end - begin, stream(0, Purpose.PROBE)) - own)

    def payoff_change(begin: float, end: float) -> Array:
        return problem.reward(states, end) - problem.reward(states, begin)

    found = _jumps(move, end)
    found += _jumps(payoff_change, end) if problem.bound_payoff.sees_date else []
    declared = problem.events[problem.events <= end + EVE]
    return np.union1d(declared, [t for t in found if (np.abs(declared - t) > EVE).all()])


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
