"""Richardson extrapolation of prices on steps that halve."""

import math
from collections.abc import Sequence

import numpy as np

from rmc_lib.support import Estimate

SETTLED = 2e-4
"""Prices that differ by less than this share count as equal."""

# Where doubling the dates gains more than this share of the gain before, the error is no multiple
# of the step but of its root. The shares are 0.5 and 0.71.
_SLOW = 0.59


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
    noise = max(sampling, SETTLED * abs(prices[-1].value))
    # Noise alone gives gains that are small, or that point opposite ways.
    steady = abs(first) > sampling and first * second > 0
    return bool(steady and abs(second) > _SLOW * abs(first) and abs(2 * second - first) > noise)


def limit_of(
    prices: Sequence[Estimate], shared_error: float = 0.0, convex: bool = False
) -> tuple[Estimate, float]:
    """The limit, with an error that is meant to cover; and how far another clearly lies from it.

    The prices' own errors are independent, and they all have the `shared_error` besides. A `convex`
    payoff has no jump, so its prices can only seem to converge slowly, through noise.
    """
    if not convex and _converges_slowly(prices):
        limit = _fitted_limit(prices[-4:], [0.5, 1])
        other = _fitted_limit(prices[-2:], [0.5])
    else:
        limit = _fitted_limit(prices[-2:], [1])
        other = _fitted_limit(prices[-3:], [1, 2])
    change = abs(limit.value - other.value)
    sampling = math.hypot(limit.stderr, shared_error)
    return Estimate(limit.value, math.hypot(2 * sampling, change)), change - sampling
