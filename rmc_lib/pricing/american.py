"""Exercise at any time, as the limit of nested schedules."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rmc_lib.beyond.risk.accuracy import Budget, Growing
from rmc_lib.beyond.risk.between_dates import EVE, events_until, honours_step_length, jumps_among
from rmc_lib.beyond.risk.greeks import choices_at_time_0
from rmc_lib.pricing.price import pricers, with_tails
from rmc_lib.pricing.solve import Policy, solve
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.schedule import checked_wait
from rmc_lib.support import Array, Estimate, checks, serial_blas
from rmc_lib.support.times import SAME_TIME, TimeLike, years

EFFORT = 4.0
"""Of each fit. Extrapolation magnifies what a policy loses."""

# The coarsest schedule has about this many steps, and each of the others twice as many.
_FEWEST = 14
# More events than this would take more dates than a problem may have.
_MOST_EVENTS = 200
# Where doubling the dates gains more than this share of the gain before, the error is no multiple
# of the step but of its root. The shares are 0.5 and 0.71.
_SLOW = 0.59
# After the third schedule and the fourth, there is another if two extrapolations differ by more
# than these shares of the price.
_SETTLED = {2: 2e-4, 3: 5e-3, 4: math.inf}
# A price's paths grow from the first number until its standard error is this share of it, or until
# they take the most steps.
_FIRST_PATHS = 50_000
_NOISE = 7e-5
_MOST_STEPS = 100_000_000
# Nor need it be finer than this share of the latest gain from doubling the dates.
_NOISE_OF_GAIN = 1 / 300
# A gain that is this many times the one before, beyond noise, shows that there is no limit.
_DIVERGING = 1.2
# Exercise at time 0 is ruled out once waiting leads it by this many errors.
_CLEAR_LEAD = 1.5
# The share of the price that a policy may be losing, where inner noise hides its gap.
_HIDDEN_SHORTFALL = 1e-4


def _fewest_steps(problem: Problem, span: float) -> int:
    """Refuses a contract whose value has no limit as its dates grow dense."""
    reasons = {
        "its volumes are per date": problem.switching,
        "its income is paid on each date, however many there are": problem.income is not None,
        "with no wait, all rights would be used at once: price one": problem.rights > 1
        and not problem.wait,
        "its window or past counts dates: list the fixings": problem.bound_payoff.counts_dates,
    }
    for reason in filter(reasons.get, reasons):
        raise ValueError(f"this contract has no American limit, as {reason}")
    problem.needs_simulator("american")
    if not honours_step_length(problem):
        raise ValueError(
            "american needs steps of any length, and this model's step is fixed. If it is not, "
            "give the model a method substeps(dt) that returns 1"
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
    begin, end = years("first", first, problem.today), problem.maturity
    if not 0 <= begin < end - EVE:
        raise ValueError(f"first must lie from 0 to before the maturity, {end:g}, got {first}")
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


@serial_blas()
def _prices(policy: Policy, seed: int, share: float, noise: float) -> list[Estimate]:
    """What each of the `choices_at_time_0` earns, to within that `share` of it or that `noise`."""
    prices = []
    for run in pricers(policy, policy.problem, seed):
        price = Growing(run, _FIRST_PATHS, seed, Budget(_MOST_STEPS / policy.problem.n_dates))
        if target := max(share * abs(price.estimate.value), noise):
            price.grow((price.estimate.stderr / target) ** 2)
        prices.append(price.estimate)
    return prices


@serial_blas()
def _with_tails(policy: Policy, price: Estimate, seed: int) -> Estimate:
    """The price, with an error that covers what waiting may earn on paths too rare to be seen."""
    waits = choices_at_time_0(policy._rules)[0]
    return with_tails(waits, policy._control(seed), price, _FIRST_PATHS)


def _fitted_limit(prices: Sequence[Estimate], powers: Sequence[float]) -> Estimate:
    """The constant in a least-squares fit of the prices, on powers of a step that halves."""
    steps = 0.5 ** np.arange(len(prices))
    weights = np.linalg.pinv(steps[:, None] ** np.array([0, *powers]))[0]
    values, errors = np.array([(price.value, price.stderr) for price in prices]).T
    return Estimate(float(weights @ values), float(np.linalg.norm(weights * errors)))


def _converges_slowly(prices: Sequence[Estimate]) -> bool:
    """A barrier or a digital is met too late by an amount that falls as the root of the step."""
    first, second = np.diff([price.value for price in prices[-3:]])
    sampling = 3 * math.hypot(*(price.stderr for price in prices[-3:]))
    noise = max(sampling, _SETTLED[2] * abs(prices[-1].value))
    # Noise alone gives gains that are small, or that point opposite ways.
    steady = abs(first) > sampling and first * second > 0
    return bool(steady and abs(second) > _SLOW * abs(first) and abs(2 * second - first) > noise)


def _limit(prices: Sequence[Estimate]) -> tuple[Estimate, float]:
    """The limit, with an error that is meant to cover; and how far another clearly lies from it."""
    if _converges_slowly(prices):
        limit, other = _fitted_limit(prices[-4:], [0.5, 1]), _fitted_limit(prices[-2:], [0.5])
    else:
        limit, other = _fitted_limit(prices[-2:], [1]), _fitted_limit(prices[-3:], [1, 2])
    change = abs(limit.value - other.value)
    return Estimate(limit.value, math.hypot(2 * limit.stderr, change)), change - limit.stderr


def check_opening(dates: Array, remedy: str) -> None:
    """Refuse dates that start late, which leave in doubt when American exercise opens."""
    opening, steps = dates[0], np.diff(dates)
    if not len(steps):
        return
    # A short wait may be a weekend, so it must stand out from all the steps.
    usual = min(steps[0], np.median(steps)) if opening > 0.05 * dates[-1] else steps.max()
    if opening > 1.25 * usual:
        raise ValueError(
            f"the dates start at {opening:g}, so American exercise might open then or at time 0: "
            f"state which, by {remedy}"
        )


def american(problem: Problem, seed: int = 0, first: TimeLike | None = None) -> Estimate:
    """The price with exercise at any time up to maturity: an estimate, and not a bound.

    It is extrapolated from policies on three to five nested schedules. Fixings that were left to
    their default become continuous too, and listed ones stay.

    Parameters
    ----------
    problem : Problem
        Of its dates, only the last is used.
    seed : int, default 0
        Of the random numbers.
    first : time, optional
        When exercise opens; by default at time 0. It must be stated if the dates start late.

    Returns
    -------
    Estimate
        In money of time 0. Its error includes those of the extrapolation and of the policies.
    """
    if first is None:
        check_opening(problem.dates, f"first={problem.dates[0]:g} or first=0")
    finest = dense(problem, first=first or 0)
    return extrapolated(solve(finest, seed=seed, effort=EFFORT), seed, finest.dates[0])


def extrapolated(fitted: Policy, seed: int, first: TimeLike) -> Estimate:
    """`american`, given a policy that serves as the third schedule's if it has those dates."""
    if not fitted.problem.alive(fitted.problem.start[None])[0]:
        return fitted.price(100)
    by_schedule: list[list[Estimate]] = []
    noise = 0.0
    for doublings in range(max(_SETTLED) + 1):
        problem = dense(fitted.problem, doublings, first)
        reusable = np.array_equal(problem.dates, fitted.problem.dates)
        policy = fitted if reusable else solve(problem, seed=seed, effort=EFFORT)
        share = _NOISE if doublings else 3 * _NOISE  # The coarsest counts for little.
        by_schedule.append(_prices(policy, 5 * seed + doublings, share, noise))
        waiting = [prices[0] for prices in by_schedule]
        noise = _NOISE_OF_GAIN * abs(waiting[-1].value - waiting[-2].value) if doublings else 0.0
        if doublings in _SETTLED:
            limit, change = _limit(waiting)
            no_room = 2 * problem.n_dates > checks.MAX_DATES
            if change <= _SETTLED[doublings] * abs(limit.value) or no_room:
                break

    gains = np.abs(np.diff([price.value for price in waiting]))
    if len(waiting) > 3 and gains[-1] > _DIVERGING * gains[-2] + 6 * waiting[-1].stderr:
        listed = ", ".join(map(str, waiting))
        raise ValueError(f"the price does not settle as the dates grow dense: {listed}")

    # Waiting has been extrapolated, and is only now compared with exercise at time 0.
    best = limit
    if len(by_schedule[0]) > 1:
        at_once = _limit([prices[1] for prices in by_schedule])[0]
        lead = limit.value - at_once.value
        if lead < _CLEAR_LEAD * limit.stderr:
            best = Estimate(at_once.value, max(at_once.stderr, limit.stderr, lead))

    # A policy's shortfall is magnified about as much as the finest price's noise.
    gap = policy.upper_bound(seed=seed, n_outer=100, n_inner=200, n_paths=2).gap
    shortfall = gap.value - gap.noise + min(gap.noise, _HIDDEN_SHORTFALL * abs(best.value))
    found = Estimate(best.value, math.hypot(best.stderr, 2 * shortfall))
    found = _with_tails(policy, found, seed)
    if found.stderr > 0.005 * abs(found.value):
        checks.warn(f"the American estimate is poor: {found}")
    return found
