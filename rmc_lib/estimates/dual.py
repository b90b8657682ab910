"""The duality gap of Andersen and Broadie (2004).

The strategy's own value process has a martingale part M, and E max_t (h_t - M_t) is at least
the true price whatever the strategy. Along a path, h_t - M_t less the strategy's price is

    (h_t - C_t if it continues at t, else 0) - the sum of h_s - C_s over earlier stops s,

where C is the value of continuing and then following the strategy. Inner simulations estimate
C; their noise can only raise the bound. Dates with no payoff are skipped, since an optimal
holder need never stop on one.
"""

import numpy as np

from rmc_lib.estimates.estimate import Estimate, average
from rmc_lib.policies.strategy import Strategy
from rmc_lib.simulation.batches import simulate_batches
from rmc_lib.simulation.follow import Control
from rmc_lib.simulation.paths import block_size, move
from rmc_lib.support.arrays import Array
from rmc_lib.support.streams import Purpose, stream


def duality_gap(
    strategy: Strategy, control: Control | None, n_outer: int, n_inner: int, seed: int
) -> Estimate:
    """How far the true price can lie above the strategy's."""
    problem = strategy.problem

    def sample(block: int, n: int) -> Array:
        rng = stream(seed, Purpose.DUAL, block)
        states = np.tile(problem.start, (n, 1))
        gap, taken = np.full(n, -np.inf), np.zeros(n)
        for index, discount in enumerate(problem.discounts.cumprod()[:-1]):
            states = move(problem, index, states, rng, False)[0]
            reward = problem.reward(states)
            rows = reward.nonzero()[0]
            if not len(rows):
                continue
            sizes = np.full(len(rows), n_inner)
            inner = simulate_batches(strategy, index, states[rows], sizes, rng, control)
            surplus, stops = -discount * inner.means, np.zeros(len(rows), dtype=bool)
            stops[strategy.stopping_rows(index, states[rows], reward[rows])] = True
            gap[rows] = np.maximum(gap[rows], np.where(stops, 0, surplus) - taken[rows])
            taken[rows] += np.where(stops, surplus, 0)
        return np.maximum(gap, -taken)

    size = max(4 * block_size(problem) // (n_inner * max(problem.n_dates // 25, 1)), 1)
    return average(sample, n_outer, size, "upper bound")
