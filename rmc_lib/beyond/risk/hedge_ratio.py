"""Hedge ratios from the gradient of a kriged continuation value (section 7).

A policy's own surfaces need only get a sign right, and often cover only states in the money.
So the continuation value is kriged anew, from batches around the states that are asked for.
With many coordinates, so few sites cannot show every slope, and differences take their place.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import ValueSampler, follow
from rmc_lib.beyond.extensions.options import TunedMetamodel
from rmc_lib.beyond.features.maps import log_prices
from rmc_lib.beyond.features.suggest import whole_state
from rmc_lib.beyond.levels.holders import exercises
from rmc_lib.beyond.models.trials import stays_positive
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.beyond.payoffs.moves import rights_levels
from rmc_lib.beyond.risk.between_dates import coming_date, control_since
from rmc_lib.beyond.risk.greeks import price_shifts
from rmc_lib.designs.algorithm_1 import algorithm_1
from rmc_lib.designs.rules import Rules
from rmc_lib.designs.space_filling import GivenSites
from rmc_lib.kriging.kernels import Matern52
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.kriging.trends import LinearTrend
from rmc_lib.simulator.paths import sample_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Estimate, Generator, Purpose, in_threads, stream
from rmc_lib.support.arrays import robust_sd

_NUDGE = 1e-4
_MOST_KRIGED = 5
_LEAST_PAIRS = 200
_KRIGING = Kriging(Matern52(), LinearTrend(), restarts=False)


def _around(problem: Problem, time: float, states: Array, rng: Generator) -> Array:
    """Sites whose prices lie near and far from the states', by what paths do in the time left."""
    n = problem.n_assets
    size = 60 * (problem.dim + 1)
    last = sample_paths(problem, 400)[-1, :, :n]
    sites = states[np.resize(rng.permutation(len(states)), size)]
    moves = rng.normal(size=(size, n)) * np.resize([0.1, 0.3, 0.3, 0.8, 0.5], size)[:, None]
    moves *= np.sqrt(1 - time / problem.maturity)
    if stays_positive(problem.dynamics):
        sites[:, :n] *= np.exp(moves * np.maximum(robust_sd(log_prices(problem, last)), 1e-3))
    else:
        sites[:, :n] += moves * np.maximum(robust_sd(last), 1e-3)
    return sites


def _slopes(function: Callable[[Array], Array], problem: Problem, states: Array) -> list[Array]:
    """For each asset, the derivative of a function of the states in its price."""
    slopes = []
    for j in range(problem.n_assets):
        nudge = np.zeros_like(states)
        nudge[:, j] = _NUDGE * np.where(states[:, j] == 0, 1.0, np.abs(states[:, j]))
        change = function(states + nudge) - function(states - nudge)
        slopes.append((change.T / (2 * nudge[:, j])).T)
    return slopes


def _by_kriging(
    sampler: ValueSampler, time: float, states: Array, n_paths: int, rng: Generator
) -> tuple[Array, Array]:
    """The slopes of the fitted value, and their posterior standard deviations."""
    problem = sampler.problem
    sites = _around(problem, time, states, rng)
    size = max(n_paths // len(sites), 2)
    features = whole_state(problem)
    metamodel = TunedMetamodel(problem, time, _KRIGING, size, features, smooth_noise=True)
    fit = cast(Posterior, algorithm_1(GivenSites(sites), 0, sampler, metamodel, rng).surface)
    directions = _slopes(metamodel.inputs, problem, states)
    mean, sd = np.stack([fit.slope(metamodel.inputs(states), d) for d in directions], axis=2)
    return mean, sd


def _by_differences(
    sampler: ValueSampler, time: float, states: Array, n_paths: int, rng: Generator
) -> tuple[Array, Array]:
    """Central differences on common random numbers, and their standard errors."""
    problem = sampler.problem
    control = sampler.control
    size = max(n_paths // (2 * len(states) * problem.n_assets), _LEAST_PAIRS)
    left = min((problem.dates[sampler.index + 1] - time) / problem.dynamics.times[0], 1)
    shifts = math.sqrt(left) * price_shifts(problem, 1)
    seed = int(rng.integers(2**31))
    waiting = partial(follow, sampler.later, sampler.index)

    def slope(job: tuple[int, int]) -> tuple[float, float]:
        row, j = job
        h = shifts[j]
        if stays_positive(problem.dynamics):
            h *= min(states[row, j] / problem.start[j], 1) or _NUDGE
        values = []
        for shift in (h, -h):
            starts = np.tile(states[row], (size, 1))
            starts[:, j] += shift
            same = stream(seed, Purpose.HEDGE_RATIO, row, j)
            run = waiting(starts, same, control, since=time, common=True, levels=sampler.levels)
            both = np.array([run.controlled, run.rollout.payoffs]).reshape(2, size)
            values.append(both * sampler.growth(starts))
        # A control that jumps where two prices swap ranks adds more noise than it removes.
        slopes = min((values[0] - values[1]) / (2 * h), key=np.var)
        return slopes.mean(), slopes.std(ddof=1) / math.sqrt(size)

    jobs = list(itertools.product(range(len(states)), range(problem.n_assets)))
    mean, sd = np.array(list(in_threads(slope, jobs))).T.reshape(2, len(states), -1)
    return mean, sd


def hedge_ratios(
    rules: Rules,
    control: Control | None,
    time: float,
    states: Array,
    rights: int,
    n_paths: int,
    seed: int,
) -> Estimate:
    """Of shape (n, assets), with the memory held fixed. An exercise adds the payoff's slopes."""
    problem = rules.problem
    rng = stream(seed, Purpose.HEDGE_RATIO)
    mean, sd = np.zeros((2, len(states), problem.n_assets))
    stop = np.zeros(len(states), dtype=bool)
    groups = []
    if time in problem.dates:
        index = problem.date_index(time)
        stop = exercises(rules, index, states, rights)
        mean[stop] = np.transpose(_slopes(lambda x: problem.reward(x, time), problem, states[stop]))
        if problem.income is not None:
            mean += np.transpose(_slopes(partial(earnings, problem, index), problem, states))
        groups = [(stop, int(rights_levels(problem).after_exercise(index, rights)))]
    # Add the slopes of what each holder goes on to earn.
    if problem.dim <= _MOST_KRIGED:
        later_slopes = _by_kriging
    else:
        later_slopes = _by_differences
    for rows, level in [*groups, (~stop & problem.alive(states), rights)]:
        if rows.any() and level and time < problem.maturity:
            last = coming_date(problem, time) - 1
            shortened = control_since(problem, control, time)
            sampler = ValueSampler(problem, rules, last, shortened, [level], since=time)
            slopes, sd[rows] = later_slopes(sampler, time, states[rows], n_paths, rng)
            mean[rows] += slopes
    return Estimate(mean, sd)
