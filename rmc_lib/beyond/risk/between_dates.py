"""Times between the dates: those at which something happens, and paths that begin at one."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import Weighted
from rmc_lib.beyond.models.trials import same_law
from rmc_lib.simulator.paths import sample_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import SubSteps, declared_events
from rmc_lib.simulator.schedule import DATE_TOLERANCE
from rmc_lib.support import Array, Purpose, checks, offered, once_each, stream
from rmc_lib.support.times import SAME_TIME, calendar_date, years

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
        (low, high) = intervals[k]
        jump = excess[k]
        while high - low > EVE / 4:
            middle = (low + high) / 2
            in_first = change(low, middle) @ jump > change(middle, high) @ jump
            if in_first:
                high = middle
            else:
                low = middle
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


def jumps_among(problem: Problem, events: Array) -> Array:
    """The events at which the prices or the contract's terms jump, and do not only bend."""
    dynamics = problem.dynamics
    own = np.tile(dynamics.start, (_MOVED, 1))
    stated = [*problem.bound_payoff.events, *declared_events(problem.payoff)]
    of_contract = np.array([years("event_times", time, problem.today) for time in stated])

    def matters(t: float) -> bool:
        if (np.abs(of_contract - t) < SAME_TIME).any():
            return True
        moved = dynamics.advance(own, t - EVE, EVE, stream(0, Purpose.PROBE))
        before = dynamics.advance(own, t - 2 * EVE, EVE, stream(0, Purpose.PROBE))
        return bool(np.abs(moved - before).max() > 1e-6 * np.abs(own).max())

    return events[[matters(t) for t in events.tolist()]]


def coming_date(problem: Problem, time: float) -> int:
    """The index of the first date after that time."""
    return int(problem.dates.searchsorted(time, "right"))


def control_since(
    problem: Problem, control: Control | None, time: float, from_start: bool = False
) -> Control | None:
    """The control for paths that begin at that time, in any state or else `from_start`."""
    coming = coming_date(problem, time)
    steps = problem.schedule.steps
    weights = np.ones(len(steps))
    lenders = np.arange(len(steps))
    # The step from time 0 has positions for the start alone, so the next one's stand in.
    if problem.dates[coming] == steps[coming] and not from_start:
        lenders[coming] = min(coming + 1, len(steps) - 1)
    # A move grows as the root of the time that is left for it.
    weights[coming] = min((problem.dates[coming] - time) / steps[lenders[coming]], 1) ** 0.5
    return control and Weighted(control, weights, lenders)


def _says_it_divides(problem: Problem) -> bool:
    return problem.dynamics.exact_steps or offered(problem.model, SubSteps) is not None


def _moved(problem: Problem, times: list[float]) -> Array:
    """The model's states after steps between these times, from its start."""
    dynamics = problem.dynamics
    states = np.tile(dynamics.start, (min(20_000, 1_000_000 // dynamics.dim), 1))
    rng = stream(len(times), Purpose.PROBE)
    for begin, end in pairwise(times):
        states = dynamics.advance(states, begin, end - begin, rng)
    return states


@once_each
def honours_step_length(problem: Problem) -> bool:
    """Whether a very short step moves the prices, but only a little. A fixed step does neither."""
    if _says_it_divides(problem):
        return True
    dt = problem.dynamics.times[0]
    start = problem.dynamics.start
    whole, short = (_moved(problem, [0.0, length]) - start for length in (dt, 1e-4 * dt))
    whole_move, short_move = (np.abs(problem.prices(x)).mean() for x in (whole, short))
    return bool(whole_move == 0 or 0 < short_move < 0.03 * whole_move)


@once_each
def _divides(problem: Problem) -> bool:
    """Whether the model's step, taken in two parts, keeps its law."""
    if _says_it_divides(problem):
        return True
    dt = problem.dynamics.times[0]
    if not honours_step_length(problem):
        return False
    whole = _moved(problem, [0.0, dt])
    in_parts = _moved(problem, [0.0, 0.4 * dt, dt])
    return same_law(problem.prices(in_parts), problem.prices(whole))


def check_divisible(problem: Problem, time: float) -> None:
    """Refuse a time inside one of the contract's steps, if the model cannot be moved to it."""
    if time and np.abs(problem.schedule.times - time).min() > SAME_TIME:
        problem.needs_simulator("a value between the dates")
        if not _divides(problem):
            nearest = problem.schedule.times[np.abs(problem.schedule.times - time).argmin()]
            raise ValueError(
                f"time {time:g} lies inside one of the contract's steps, and the model moves "
                f"differently when its step is split. Ask on a date, such as {nearest:g}; or, if "
                "the model can take steps of any length, give it a method substeps(dt) that "
                "returns 1"
            )


def checked_time(problem: Problem, value: object, end: float = 0.0) -> float:
    """A time from 0 to maturity, or to a later `end`. Years near a date stand for that date."""
    time = years("date", value, problem.today)
    if calendar_date("date", value):
        tolerance = SAME_TIME
    else:
        tolerance = DATE_TOLERANCE
    checks.number("date", time, 0, max(problem.maturity, end) + tolerance)
    nearest = float(problem.schedule.times[np.abs(problem.schedule.times - time).argmin()])
    if abs(nearest - time) <= tolerance and time:
        return nearest
    return time
