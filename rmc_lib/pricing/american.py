"""Exercise at any time, as the limit of nested schedules.

There are three steps: `_price_on_schedules`, `_extrapolate` and `_with_policy_error`.
"""

from __future__ import annotations

import math

import numpy as np

from rmc_lib.beyond.risk.greeks import choices_at_time_0
from rmc_lib.pricing.nested_dates import check_opening, dense
from rmc_lib.pricing.nested_prices import (
    FIRST_PATHS,
    Prices,
    can_share_paths,
    on_common_paths,
    on_separate_paths,
)
from rmc_lib.pricing.policy import Policy
from rmc_lib.pricing.prices import with_tails
from rmc_lib.pricing.richardson import SETTLED, limit_of
from rmc_lib.pricing.solve import solve
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Estimate, checks, serial_blas
from rmc_lib.support.times import TimeLike

EFFORT = 4.0
"""Of each fit. Extrapolation magnifies what a policy loses."""

# After the third schedule and the fourth, there is another if two extrapolations differ by more
# than these shares of the price.
_SETTLED = {2: SETTLED, 3: 5e-3, 4: math.inf}
# A gain that is this many times the one before, beyond noise, shows that there is no limit.
_DIVERGING = 1.2
# Exercise at time 0 is ruled out once waiting leads it by this many errors.
_CLEAR_LEAD = 1.5
# The share of the price that a policy may be losing, where inner noise hides its gap.
_HIDDEN_SHORTFALL = 1e-4


@serial_blas()
def _with_tails(policy: Policy, price: Estimate, seed: int) -> Estimate:
    """The price, with an error that covers what waiting may earn on paths too rare to be seen."""
    waits = choices_at_time_0(policy._fit.rules)[0]
    return with_tails(waits, policy._fit.control(seed), price, FIRST_PATHS)


def american(problem: Problem, seed: int = 0, first: TimeLike | None = None) -> Estimate:
    """Estimate the price of a contract that can be exercised at any time up to maturity.

    The price is extrapolated from Bermudan policies on three to five nested schedules, so it is an
    estimate and not a bound. If an average or a barrier has no listed fixings, it is monitored
    continuously too. Listed fixings stay as they are.

    Parameters
    ----------
    problem : Problem
        The contract. Only the last of its dates is used.
    seed : int, default 0
        The seed of the random numbers.
    first : time, optional
        The time at which exercise opens, which is 0 by default. You must state it if the problem's
        dates start late.

    Returns
    -------
    Estimate
        The price at time 0. Its error includes those of the extrapolation and of the policies.
    """
    if first is None:
        check_opening(problem.dates, f"first={problem.dates[0]:g} or first=0")
    finest = dense(problem, first=first or 0)
    return extrapolated(solve(finest, seed=seed, effort=EFFORT), seed, finest.dates[0])


def _has_settled(prices: Prices, problem: Problem) -> bool:
    """Whether these schedules, of which `problem` has the finest, are enough."""
    doublings = len(prices.waiting) - 1
    if doublings not in _SETTLED:
        return False
    if 2 * problem.n_dates > checks.MAX_DATES:
        return True
    limit, change = prices.limit()
    return change <= _SETTLED[doublings] * abs(limit.value)


def _price_on_schedules(fitted: Policy, seed: int, first: TimeLike) -> tuple[Prices, Policy]:
    """Step 1. Prices on schedules that double until their limit settles, and the last policy."""
    policies = []
    prices = Prices(waiting=[], at_once=[])
    for doublings in range(max(_SETTLED) + 1):
        problem = dense(fitted.problem, doublings, first)
        policy = fitted
        if not np.array_equal(problem.dates, fitted.problem.dates):
            policy = solve(problem, seed=seed, effort=EFFORT)
        policies.append(policy)

        if not can_share_paths(problem):
            prices = on_separate_paths(prices, policy, 5 * seed + doublings)
        elif doublings in _SETTLED:
            prices = on_common_paths(policies, 5 * seed + doublings)
        if _has_settled(prices, problem):
            break
    return prices, policy


def _extrapolate(prices: Prices) -> Estimate:
    """Step 2. The limit of waiting, or of exercise at time 0 unless waiting clearly leads."""
    waiting = prices.waiting
    noise = max(price.stderr for price in waiting[-2:])
    gains = np.abs(np.diff([price.value for price in waiting]))
    if len(waiting) > 3 and gains[-1] > _DIVERGING * gains[-2] + 6 * noise:
        listed = ", ".join(map(str, waiting))
        raise ValueError(f"the price does not converge as the dates grow dense: {listed}")

    by_waiting, _ = prices.limit()
    if not prices.at_once:
        return by_waiting
    by_exercise, _ = limit_of(prices.at_once)
    lead = by_waiting.value - by_exercise.value
    if lead >= _CLEAR_LEAD * by_waiting.stderr:
        return by_waiting
    return Estimate(by_exercise.value, max(by_exercise.stderr, by_waiting.stderr, lead))


def _with_policy_error(limit: Estimate, finest: Policy, seed: int) -> Estimate:
    """Step 3. Widen the error by what the finest policy may be losing."""
    gap = finest.upper_bound(seed=seed, n_outer=100, n_inner=200, n_paths=2).gap
    hidden_by_noise = min(gap.noise, _HIDDEN_SHORTFALL * abs(limit.value))
    shortfall = gap.value - gap.noise + hidden_by_noise
    # Extrapolation magnifies a shortfall about as much as the finest price's noise.
    widened = Estimate(limit.value, math.hypot(limit.stderr, 2 * shortfall))
    return _with_tails(finest, widened, seed)


def extrapolated(fitted: Policy, seed: int, first: TimeLike) -> Estimate:
    """`american`, given a policy that serves as the third schedule's if it has those dates."""
    if not fitted.problem.alive(fitted.problem.start[None])[0]:
        return fitted.price(100)
    prices, finest = _price_on_schedules(fitted, seed, first)
    limit = _extrapolate(prices)
    found = _with_policy_error(limit, finest, seed)
    if found.stderr > 0.005 * abs(found.value):
        checks.warn(f"the American estimate is poor: {found}")
    return found
