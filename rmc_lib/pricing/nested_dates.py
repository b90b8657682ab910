"""Schedules of exercise dates that double in density, on the way to exercise at any time."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rmc_lib.beyond.risk.between_dates import EVE, events_until, honours_step_length, jumps_among
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.schedule import checked_wait
from rmc_lib.support import Array, checks
from rmc_lib.support.times import SAME_TIME, TimeLike, years

# The coarsest schedule has about this many steps, and each of the others twice as many.
_FEWEST = 14
# More events than this would take more dates than a problem may have.
_MOST_EVENTS = 200


def _fewest_steps(problem: Problem, span: float) -> int:
    """Refuses a contract whose value has no limit as its dates grow dense."""
    reasons = {
        "its volumes are per date": problem.switching,
        "its income is paid on each date, however many there are": problem.income is not None,
        "with no wait, all rights would be used at once: price one": problem.rights > 1
        and not problem.wait,
        "its window or past counts dates: list the fixings": problem.bound_payoff.counts_dates,
    }
    for reason, holds in reasons.items():
        if holds:
            raise ValueError(f"this contract has no American limit, as {reason}")
    problem.needs_simulator("american")
    if not honours_step_length(problem):
        raise ValueError(
            "american needs steps of any length, and this model's step is fixed. If it can take "
            "any step, give the model a method substeps(dt) that returns 1"
        )
    if problem.rights == 1:
        return _FEWEST
    for n in range(_FEWEST - 4, 5 * _FEWEST):
        if math.isclose(waits := n * problem.wait / span, round(waits)):
            return n
    raise ValueError(
        f"american needs a wait that is a simple fraction of the maturity, got {problem.wait:g}"
    )


def _grid(problem: Problem, first: float, events: Array, n: int, doublings: int) -> Array:
    """About `n` steps, which halve with each doubling."""
    end = problem.maturity
    # Waits must fit the steps, and an average must weigh all times alike.
    if problem.rights > 1 or {"average", "own"} & {b.kind for b in problem.bound_payoff.blocks}:
        return np.linspace(first, end, n * 2**doublings + 1)
    # Otherwise the life is cut at the events. Steps are even in an angle, and so shortest at either
    # end: all paths may start at the boundary, and near maturity it moves fastest.
    shares = np.array([0, *(events[events < end - SAME_TIME] - first) / (end - first), 1])
    edges = np.arcsin(np.sqrt(shares))
    # A piece that is up to a fifth of a step too long gets no further step.
    counts = np.ceil(n * np.diff(edges) / edges[-1] - 0.2).clip(1).astype(int) * 2**doublings
    pieces = zip(pairwise(edges), counts, strict=True)
    angles = np.concatenate([np.linspace(*ends, count + 1) for ends, count in pieces])
    return first + (end - first) * np.sin(angles) ** 2


def dense(problem: Problem, doublings: int = 2, first: TimeLike = 0) -> Problem:
    """The problem on one of the nested schedules, with a date on each event and on its eve."""
    begin = years("first", first, problem.today)
    end = problem.maturity
    if not 0 <= begin < end - EVE:
        raise ValueError(f"first must be at least 0 and before the maturity, {end:g}, got {first}")
    n = _fewest_steps(problem, end - begin)
    events = events_until(problem, end)
    events = events[events > begin + SAME_TIME]
    if len(events) > _MOST_EVENTS:  # A rate or a vol that changes needs no date of its own.
        events = jumps_among(problem, events)
    remedy = "price it on a schedule with `solve`, or leave fixings out to have them continuous"
    checks.within_limit(
        "american's number of fixings and dividends", len(events), _MOST_EVENTS, remedy
    )
    inner = np.unique([*_grid(problem, begin, events, n, doublings), *events, *(events - EVE)])
    inner = inner[(inner > begin + SAME_TIME) & (inner < end - SAME_TIME)]
    dates = np.array([begin, *inner[np.diff(inner, prepend=0) > SAME_TIME], end])
    return replace(problem, n_dates=len(dates), dates=dates, wait=checked_wait(float(problem.wait)))


def check_opening(dates: Array, remedy: str) -> None:
    """Refuse dates that start late, which leave in doubt when American exercise opens."""
    opening = dates[0]
    steps = np.diff(dates)
    if not len(steps):
        return
    # A short wait may be a weekend, so it must stand out from all the steps.
    if opening > 0.05 * dates[-1]:
        usual = min(steps[0], np.median(steps))
    else:
        usual = steps.max()
    if opening > 1.25 * usual:
        raise ValueError(
            f"the dates start at {opening:g}, so American exercise might open then or at time 0: "
            f"state which, by {remedy}"
        )
