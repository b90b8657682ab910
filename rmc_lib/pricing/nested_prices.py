"""The prices of policies on nested schedules, which `american` extrapolates.

Extrapolation magnifies the noise in their differences. So where the contract allows it, the coarser
policies are followed on the finest one's paths, and little of that noise is left.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import follow
from rmc_lib.beyond.risk.accuracy import Budget, PooledRuns
from rmc_lib.beyond.risk.greeks import choices_at_time_0
from rmc_lib.designs.rules import Rules
from rmc_lib.pricing.policy import Policy
from rmc_lib.pricing.prices import pricers
from rmc_lib.pricing.richardson import limit_of
from rmc_lib.simulator.paths import block_size
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.support import Array, Estimate, Indices, Purpose, serial_blas, stream
from rmc_lib.support.estimate import sample_mean
from rmc_lib.support.times import SAME_TIME

FIRST_PATHS = 50_000
"""A price's paths grow from this number."""

# They grow until its standard error is this share of it, or until they take the most steps.
_NOISE = 7e-5
_MOST_STEPS = 100_000_000
# Nor need it be finer than this share of the latest gain from doubling the dates.
_NOISE_OF_GAIN = 1 / 300
# The finest price counts twice in a limit from separate paths, and once in one from common paths.
# On those it may therefore be twice as noisy, which takes a quarter of the steps.
_MORE_NOISE = 2
# A difference starts from these paths, and may take this share of the most steps.
_FIRST_PAIRS = 20_000
_SHARE_FOR_PAIRS = 0.05


class Prices(NamedTuple):
    """On each schedule, the price of `waiting` at time 0 and of any exercise `at_once`.

    Besides their own errors, which are independent, the prices of waiting have one `shared_error`.
    The payoff may be known to be a `convex` function of the prices of the day.
    """

    waiting: list[Estimate]
    at_once: list[Estimate]
    shared_error: float = 0.0
    convex: bool = False

    def limit(self) -> tuple[Estimate, float]:
        """The limit of waiting, and how far another extrapolation clearly lies from it."""
        return limit_of(self.waiting, self.shared_error, self.convex)


def can_share_paths(problem: Problem) -> bool:
    """Whether a coarser schedule only takes away chances to stop, and each of them is worth little.

    With memory or a wait, the contract itself changes. With a jump in the payoff, one missed chance
    can cost so much that common paths save little.
    """
    return problem.stops_once and not problem.has_memory and problem.bound_payoff.convex


def _narrowed(runs: PooledRuns, error: float) -> Estimate:
    """The estimate, after as many further paths as that standard error takes."""
    if error:
        runs.extend((runs.estimate.stderr / error) ** 2)
    return runs.estimate


@serial_blas()
def on_separate_paths(earlier: Prices, policy: Policy, seed: int) -> Prices:
    """The `earlier` schedules' prices, and those of the next one's policy."""
    share = _NOISE
    if not earlier.waiting:
        share *= 3  # The coarsest counts for little.
    enough = 0.0
    if len(earlier.waiting) >= 2:
        enough = _NOISE_OF_GAIN * abs(earlier.waiting[-1].value - earlier.waiting[-2].value)

    prices = []
    for run in pricers(policy._fit, policy.problem, seed):
        runs = PooledRuns(run, FIRST_PATHS, seed, Budget(_MOST_STEPS / policy.problem.n_dates))
        prices.append(_narrowed(runs, max(share * abs(runs.estimate.value), enough)))
    return Prices(earlier.waiting + prices[:1], earlier.at_once + prices[1:])


@dataclass(frozen=True, eq=False, repr=False)
class _OnFewerDates(Rules):
    """A holder who stops only on the dates of the `coarse` rules, and as those say."""

    coarse: Rules

    def stopping_rows(self, index: int, states: Array, reward: Array) -> Indices:
        distances = np.abs(self.coarse.problem.dates - self.problem.dates[index])
        if distances.min() > SAME_TIME:
            return np.zeros(0, dtype=int)
        return self.coarse.stopping_rows(int(distances.argmin()), states, reward)


def _lead(fine: Rules, coarse: Rules, control: Control | None, n_paths: int, seed: int) -> Estimate:
    """What the `fine` rules earn beyond the `coarse` ones, on the same paths."""
    problem = fine.problem
    rival = _OnFewerDates(problem, fine.by_date, coarse)

    def sample(block: int, n: int) -> Array:
        starts = np.tile(problem.start, (n, 1))
        rng = stream(seed, Purpose.TEST_SET, coarse.problem.n_dates, block)
        own = follow(fine, START, starts, deepcopy(rng), control, common=True)
        other = follow(rival, START, starts, rng, control, common=True)
        return own.controlled - other.controlled

    return sample_mean(sample, n_paths, block_size(problem), "pricing")


@serial_blas()
def on_common_paths(policies: Sequence[Policy], seed: int) -> Prices:
    """The last policy's price, and each of the others' as that less a paired difference."""
    finest = policies[-1]
    most_paths = _MOST_STEPS / finest.problem.n_dates
    waits, *exercises = pricers(finest._fit, finest.problem, seed)
    runs = PooledRuns(waits, FIRST_PATHS, seed, Budget(most_paths / _MORE_NOISE**2))
    usual_error = _NOISE * abs(runs.estimate.value)

    *coarser, fine = (choices_at_time_0(policy._fit.rules)[0] for policy in policies)
    control = finest._fit.control(seed)
    leads: list[Estimate] = []
    lead_error = usual_error
    for coarse in reversed(coarser):
        run = partial(_lead, fine, coarse, control)
        # Each coarser schedule counts for less in the limit.
        budget = Budget(_SHARE_FOR_PAIRS * most_paths / (1 + len(leads)))
        pairs = PooledRuns(run, _FIRST_PAIRS, seed, budget)
        lead_error = max(lead_error, _NOISE_OF_GAIN * abs(pairs.estimate.value))
        leads.append(_narrowed(pairs, lead_error))

    price_error = max(usual_error, _NOISE_OF_GAIN * abs(leads[0].value))
    price = _narrowed(runs, _MORE_NOISE * price_error)
    waiting = [Estimate(price.value - lead.value, lead.stderr) for lead in reversed(leads)]
    waiting.append(Estimate(price.value, 0.0))
    # Exercise at time 0 pays the same on every schedule and every path.
    at_once = [run(_FIRST_PAIRS, seed) for run in exercises]
    return Prices(waiting, at_once * len(policies), price.stderr, convex=True)
