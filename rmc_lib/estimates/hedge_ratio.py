"""Hedge ratios from the gradient of a kriged continuation value (section 7).

A policy's own surfaces need only get a sign right, and often cover only states in the money.
So the continuation value is kriged anew, from batches around the states that are asked for.
"""

import numpy as np

from rmc_lib.designs.probabilistic import Probabilistic
from rmc_lib.designs.spread import Spread
from rmc_lib.emulators.kernels import Matern52
from rmc_lib.emulators.kriging import Kriging
from rmc_lib.emulators.trends import LinearTrend
from rmc_lib.estimates.estimate import Estimate
from rmc_lib.features.maps import featured
from rmc_lib.features.suggest import suggest_features, whole_state
from rmc_lib.methods.noise import NoiseModel
from rmc_lib.policies.hedge import learn_hedge
from rmc_lib.policies.strategy import Rule, Strategy
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import simulate_batches
from rmc_lib.support.arrays import Array
from rmc_lib.support.streams import Purpose, stream

_NUDGE = 1e-4


def _with_date(strategy: Strategy, time: float) -> tuple[Strategy, int]:
    """The strategy with `time` among its dates, continuing there if it is new; and its index."""
    problem = strategy.problem
    index = int(np.abs(problem.dates - time).argmin())
    if abs(problem.dates[index] - time) <= 1e-4:
        return strategy, index
    index = int(problem.dates.searchsorted(time))
    wider = Problem(problem.model, problem.payoff, dates=np.insert(problem.dates, index, time))
    return Strategy(wider, [*strategy.rules[:index], Rule(), *strategy.rules[index:]]), index


def _nudged(problem: Problem, states: Array) -> list[tuple[Array, Array, Array]]:
    """For each asset, the states with its price a little up and down, and the distance between."""
    out = []
    for j in range(problem.model.n_assets):
        nudge = np.zeros_like(states)
        nudge[:, j] = _NUDGE * np.where(states[:, j] == 0, 1.0, np.abs(states[:, j]))
        out.append((states + nudge, states - nudge, 2 * nudge[:, j]))
    return out


def _continuation_slopes(
    strategy: Strategy, index: int, states: Array, n_paths: int, seed: int
) -> tuple[Array, Array]:
    problem, rng = strategy.problem, stream(seed, Purpose.HEDGE_RATIO)
    date = problem.dates[index]
    features = whole_state(problem) if problem.dim <= 5 else suggest_features(problem)
    n = 40 * min(problem.dim + 1, 6)
    broad = Spread(Probabilistic(False, widen=0.5), features).sites(problem, date, n // 2, rng)
    near = states[rng.integers(len(states), size=n)]
    near = problem.model.advance(near, (problem.maturity - date) / 10, rng)
    near[:, : problem.model.n_assets] *= np.exp(rng.normal(0, 0.01, (n, problem.model.n_assets)))
    sites = np.vstack([broad, near])
    sizes = np.full(len(sites), max(n_paths // len(sites), 2))
    hedge = learn_hedge(problem, problem.start, seed)
    batches = simulate_batches(strategy, index, sites, sizes, rng, hedge)

    def view(x: Array) -> Array:
        return featured(features, problem, date, x)

    points = view(sites)
    noise = NoiseModel(points, batches.variances).smoothed(points, batches.variances) / sizes
    fit = Kriging(Matern52(), LinearTrend()).fit(
        points, batches.means + problem.reward(sites), noise
    )
    slopes = [
        fit.slope(view(states), (view(up) - view(down)) / width[:, None])
        for up, down, width in _nudged(problem, states)
    ]
    mean, sd = np.transpose(slopes, (1, 2, 0))
    return mean, sd


def hedge_ratios(
    strategy: Strategy, time: float, states: Array, n_paths: int, seed: int
) -> Estimate:
    """Of shape (n, assets). Where the strategy exercises, they are the payoff's slopes."""
    strategy, index = _with_date(strategy, time)
    problem = strategy.problem
    nudged = _nudged(problem, states)
    slopes = [(problem.reward(up) - problem.reward(down)) / width for up, down, width in nudged]
    mean = np.column_stack(slopes)
    sd, going = np.zeros_like(mean), np.full(len(states), index < problem.n_dates - 1)
    going[strategy.stopping_rows(index, states, problem.reward(states))] = False
    if going.any():
        mean[going], sd[going] = _continuation_slopes(strategy, index, states[going], n_paths, seed)
    return Estimate(mean, sd)
