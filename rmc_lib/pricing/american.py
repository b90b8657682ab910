"""Exercise at any time, as the limit of nested schedules."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rmc_lib.pricing.policy import Policy
from rmc_lib.pricing.solve import solve
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.schedule import checked_wait
from rmc_lib.support import Array, checks
from rmc_lib.support.curves import CashDividends
from rmc_lib.support.estimate import Estimate
from rmc_lib.support.times import SAME_TIME

# The coarsest schedule has about this many steps, and each of the others twice as many.
_FEWEST = 14
# The eve of a cash dividend lies this many years before it.
_EVE = 1e-5
# Where doubling the dates gains more than this share of the gain before, the error is no multiple
# of the step but of its root. The shares are 0.5 and 0.71.
_SLOW = 0.59
# The standard error that such prices need, as a share of them.
_ROOT_ERROR = 3e-4
# The share of the price that a policy may be losing, where inner noise hides its gap.
_HIDDEN_SHORTFALL = 2e-4


def _fewest_steps(problem: Problem) -> int:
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
    if problem.rights == 1:
        return _FEWEST
    for n in range(_FEWEST - 4, 5 * _FEWEST):
        if math.isclose(waits := n * problem.wait / problem.maturity, round(waits)):
            return n
    raise ValueError(
        f"american needs a wait that is a simple fraction of the maturity, got {problem.wait:g}"
    )


def dividend_times(problem: Problem) -> Array:
    """When the model pays cash dividends, in years."""
    dividends = getattr(problem.model, "cash_dividends", None)
    return dividends.times if isinstance(dividends, CashDividends) else np.empty(0)


def dense(problem: Problem, doublings: int = 2) -> Problem:
    """The problem on one of the nested schedules, with time 0 and each cash dividend's eve."""
    n = _fewest_steps(problem) * 2**doublings
    paid = dividend_times(problem)
    eves = paid[(paid > _EVE) & (paid <= problem.maturity + SAME_TIME)] - _EVE
    dates = np.union1d(np.linspace(0, problem.maturity, n + 1), eves)
    return replace(problem, n_dates=len(dates), dates=dates, wait=checked_wait(float(problem.wait)))


def _limit(prices: Sequence[Estimate], powers: Sequence[float]) -> Estimate:
    """The constant in a least-squares fit of the prices, on powers of a step that halves."""
    steps = 0.5 ** np.arange(len(prices))
    weights = np.linalg.pinv(steps[:, None] ** np.array([0, *powers]))[0]
    values, errors = np.array([(price.value, price.stderr) for price in prices]).T
    return Estimate(float(weights @ values), float(np.linalg.norm(weights * errors)))


def american(problem: Problem, seed: int = 0) -> Estimate:
    """The price with exercise at any time from 0 to maturity: an estimate, and not a bound.

    It is extrapolated from policies on three or four nested schedules. Fixings that were left to
    their default become continuous too, and listed ones stay.

    Parameters
    ----------
    problem : Problem
        Of its dates, only the last is used.
    seed : int, default 0
        Of the random numbers.

    Returns
    -------
    Estimate
        In money of time 0. Its error includes those of the extrapolation and of the policies.
    """
    return extrapolated(solve(dense(problem), seed=seed), seed)


def extrapolated(fitted: Policy, seed: int) -> Estimate:
    """`american`, given a policy that serves as the third schedule's if it has those dates."""
    problem = fitted.problem
    schedules = [dense(problem, k) for k in range(3)]
    policies = [solve(coarse, seed=seed) for coarse in schedules[:2]]
    reusable = np.array_equal(schedules[2].dates, problem.dates)
    policies.append(fitted if reusable else solve(schedules[2], seed=seed))
    prices = [policy.price(seed=4 * seed + k) for k, policy in enumerate(policies)]
    first, second = np.diff([price.value for price in prices])
    noise = math.hypot(*(2 * price.stderr for price in prices))
    size = abs(prices[-1].value)
    # A barrier or a digital is met too late by an amount that falls only as the root of the step.
    if abs(second) > _SLOW * abs(first) and abs(2 * second - first) > max(noise, 2e-4 * size):
        policies.append(solve(dense(problem, 3), seed=seed))
        prices = [
            p.price(seed=4 * seed + k, stderr=_ROOT_ERROR * size, max_seconds=60)
            for k, p in enumerate(policies)
        ]
        gains = np.abs(np.diff([price.value for price in prices]))
        if gains[2] > gains[0] + 4 * prices[-1].stderr * math.sqrt(2):
            raise ValueError(
                f"the price does not settle as the dates grow dense: {', '.join(map(str, prices))}"
            )
        limit, rougher = _limit(prices, [0.5, 1]), _limit(prices[2:], [0.5])
    else:
        limit, rougher = _limit(prices, [1, 2]), _limit(prices[1:], [1])
    # A policy's shortfall is magnified about as much as the finest price's noise.
    gap = policies[-1].upper_bound(seed=seed, n_outer=100, n_inner=200, n_paths=2).gap
    shortfall = gap.value - gap.noise + min(gap.noise, _HIDDEN_SHORTFALL * size)
    error = math.hypot(limit.stderr, limit.value - rougher.value, 2 * shortfall)
    if error > 0.005 * size:
        checks.warn(f"the American estimate is poor, with an error of {error / size:.1%}")
    return Estimate(limit.value, error)
