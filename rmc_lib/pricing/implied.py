"""The value of a model's parameter at which the contract has a given price."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq

from rmc_lib.beyond.risk import sensitivity
from rmc_lib.pricing.policy import Policy
from rmc_lib.pricing.prices import pricers
from rmc_lib.pricing.solve import solve
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Estimate, checks, serial_blas

_MOST_FITS = 6
_SEARCH_PATHS = 20_000
# The search goes this many times the parameter's size from where it stands, if the model allows.
_REACH = 20
# A policy serves for values within this share of the parameter's size.
_NEAR = 0.03


def _farthest(shifted: Callable[[float], Problem], shift: float) -> float:
    """The largest share of that shift which the model accepts."""
    low = 0.0
    high = 1.0
    if sensitivity.accepts(shifted, shift):
        return shift
    for _ in range(50):
        middle = (low + high) / 2
        accepted = sensitivity.accepts(shifted, middle * shift)
        if accepted:
            low = middle
        else:
            high = middle
    return low * shift


def _next_shift(
    excess: Callable[[float], float], shift: float, step: float, ends: list[float]
) -> float:
    """Where `excess` is zero, by ever longer steps either way; or else the nearer end."""
    near = [shift, shift]
    while near != ends:
        far = [max(near[0] - step, ends[0]), min(near[1] + step, ends[1])]
        for side in (0, 1):
            if excess(near[side]) * excess(far[side]) <= 0:
                return brentq(excess, near[side], far[side], xtol=step / 200)
        near = far
        step *= 3
    return min(ends, key=lambda end: abs(excess(end)))


@serial_blas()
def price_under(policy: Policy, problem: Problem, n_paths: int, seed: int) -> Estimate:
    """What a policy earns under another model, with no new fit but a new choice at time 0."""
    prices = [run(n_paths, seed) for run in pricers(policy._fit, problem, seed)]
    return max(prices, key=lambda price: price.value)


def implied(problem: Problem, name: str, price: float, seed: int = 0) -> Estimate:
    """Find the value of a parameter, such as "vol", at which the contract has a given price.

    The search takes at most six fits. Between two fits, it prices the latest policy under models
    with a shifted parameter.

    Parameters
    ----------
    problem : Problem
        The contract. The search starts from its model's value of the parameter.
    name : str
        The name of the parameter, which may be any that `Policy.sensitivity` takes.
    price : float
        The price at time 0 that is to be matched.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Estimate
        The implied value of the parameter. For a curve, or for values that differ by asset, it is
        their parallel shift.
    """
    problem.needs_simulator("implied")
    sensitivity.check_model_is_asked_for(problem)
    price = checks.number("price", price)
    own = sensitivity.numeric_parameter(problem.model, name)
    origin = 0.0 if np.ptp(own) else float(own[0])
    size = float(np.abs(own).max()) or 0.01
    shifted = cache(partial(sensitivity.shifted_problem, problem, name, None))
    ends = [_farthest(shifted, sign * _REACH * max(size, 0.1)) for sign in (-1, 1)]

    def excess(policy: Policy, shift: float) -> float:
        return price_under(policy, shifted(shift), _SEARCH_PATHS, seed).value - price

    shift = 0.0
    for fits in range(1, _MOST_FITS + 1):
        policy = solve(shifted(shift), seed=seed)
        root = _next_shift(cache(partial(excess, policy)), shift, size / 4, ends)
        if root == shift and shift in ends:
            other = shifted(sum(ends) - shift)
            if fits < _MOST_FITS:
                far = solve(other, seed=seed)
            else:
                far = policy
            prices = policy.price(seed=seed), price_under(far, other, 200_000, seed)
            low, high = sorted(end.value for end in prices)
            if low < price < high and fits < _MOST_FITS:  # This end's policy is poor elsewhere.
                shift = sum(ends) / 2
                continue
            raise ValueError(
                f"no {name} gives a price of {price:g}: from {name} = {origin + ends[0]:.3g} to "
                f"{origin + ends[1]:.3g}, the reachable range is {low:.5g} to {high:.5g}"
            )
        near = abs(root - shift) <= _NEAR * max(abs(origin + shift), size / 10)
        if fits == _MOST_FITS or (near and root not in ends):
            break
        shift = root
    # Newton's step from the root, on more paths.
    found = price_under(policy, shifted(root), 25 * _SEARCH_PATHS, seed + 1)
    slope = policy.sensitivity(name, 2 * _SEARCH_PATHS, seed=seed)
    if abs(slope.value) <= 3 * slope.stderr:
        raise ValueError(
            f"the price hardly depends on {name} near {origin + root:.4g}, where its slope of "
            f"{slope} is lost in noise, so a price of {price:g} implies no value for it"
        )
    step = (price - found.value) / slope.value
    gap = policy.upper_bound(seed=seed, n_outer=100, n_paths=2).gap.value
    error = math.hypot(found.stderr, step * slope.stderr, gap) / abs(slope.value)
    stale = max(abs(root - shift) - _NEAR * size, 0) / 10
    return Estimate(origin + root + step, math.hypot(error, stale))
