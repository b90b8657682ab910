"""The derivative of a strategy's price in each spot.

The strategy decides afresh on every perturbed path. Freezing its stopping times instead would
leave a bias of first order in the exercise boundary's error.
"""

import numpy as np

from rmc_lib.estimates.estimate import Estimate, average
from rmc_lib.estimates.price import run_from
from rmc_lib.policies.strategy import Strategy
from rmc_lib.problem.models import GBM
from rmc_lib.problem.problem import START
from rmc_lib.simulation.follow import Control, follow, fresh
from rmc_lib.simulation.paths import block_size, move
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.streams import Purpose, stream

_BUMP = 0.005


def _by_likelihood_ratio(
    strategy: Strategy, model: GBM, control: Control | None, n_paths: int, seed: int
) -> Estimate:
    """Weights each payoff by the score of the first step: all assets in one pass, no bias."""
    problem = strategy.problem
    to_score = np.linalg.inv(model.corr_root) / (model.spot * model.vol * problem.steps[0] ** 0.5)
    level = run_from(strategy, model.spot, 2000, stream(seed, Purpose.DELTA), control).controlled

    def sample(block: int, n: int) -> Array:
        rng = stream(seed, Purpose.DELTA, block)
        states = np.tile(model.spot, (n, 1))
        # The first step goes unhedged: its hedge would cancel the very move that is measured.
        first, shocks = model.advance_with_shocks(states, problem.steps[0], rng)
        later = fresh(problem, rng, control)

        def mover(index: int, alive: Indices, live: Array) -> tuple[Array, Array | None]:
            return later(index, alive, live) if index else (first, None)

        values = follow(strategy, START, states, mover, control).controlled
        return (values - level.mean())[:, None] * (shocks @ to_score)

    return average(sample, n_paths, block_size(problem), "delta")


def _by_bumping(strategy: Strategy, control: Control | None, n_paths: int, seed: int) -> Estimate:
    """Central differences on common random numbers, for any model."""
    problem = strategy.problem

    def values(start: Array, block: int, n: int) -> Array:
        rng, everyone = stream(seed, Purpose.DELTA, block), np.tile(start, (n, 1))

        # Stopped paths keep moving, so that the live ones keep their random numbers.
        def mover(index: int, alive: Indices, _: Array) -> tuple[Array, Array | None]:
            nonlocal everyone
            everyone, shocks = move(problem, index, everyone, rng, control is not None)
            return everyone[alive], None if shocks is None else shocks[alive]

        return follow(strategy, START, everyone, mover, control).controlled

    def sample(block: int, n: int) -> Array:
        out = np.empty((n, problem.model.n_assets))
        for j in range(out.shape[1]):
            h = _BUMP * (abs(problem.start[j]) or 1.0)
            bump = h * (np.arange(problem.dim) == j)
            up, down = (values(problem.start + shift, block, n) for shift in (bump, -bump))
            out[:, j] = (up - down) / (2 * h)
        return out

    return average(sample, n_paths, block_size(problem), "delta")


def spot_delta(strategy: Strategy, control: Control | None, n_paths: int, seed: int) -> Estimate:
    """One entry for each asset."""
    model = strategy.problem.model
    if type(model) is GBM and model.has_density and strategy.problem.dates[0] > 0:
        return _by_likelihood_ratio(strategy, model, control, n_paths, seed)
    return _by_bumping(strategy, control, n_paths, seed)
