"""Replicated simulations from design sites (eq. 3.7)."""

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.simulation.follow import Control, Outcome, Stopper, follow, fresh
from rmc_lib.simulation.paths import block_size
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.threads import in_threads

# Below this many numbers a step, threads lose more at Python's lock than they gain.
_WORTH_THREADS = 20_000


@dataclass(frozen=True, eq=False)
class Batches:
    """For each site: the mean and sample variance of the pathwise timing values, and how many.

    `n_steps` counts the one-step simulations that they took.
    """

    sites: Array
    means: Array
    variances: Array
    sizes: Indices
    n_steps: int

    @staticmethod
    def join(parts: "list[Batches]") -> "Batches":
        """All the parts' sites, in order."""
        return Batches(
            np.concatenate([part.sites for part in parts]),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.variances for part in parts]),
            np.concatenate([part.sizes for part in parts]),
            sum(part.n_steps for part in parts),
        )


def replicate(
    strategy: Stopper,
    index: int,
    starts: Array,
    rng: np.random.Generator,
    control: Control | None = None,
) -> tuple[Array, int]:
    """One payoff from each start that continues on date `index`, and the steps simulated."""
    problem = strategy.problem

    def run(job: tuple[slice, np.random.Generator]) -> Outcome:
        rows, own = job
        states = np.ascontiguousarray(starts[rows])
        return follow(strategy, index, states, fresh(problem, own, control), control)

    if len(starts) * problem.dim < _WORTH_THREADS:
        outcome = run((slice(None), rng))
        return outcome.controlled, outcome.n_steps
    # An even number of interleaved blocks keeps the cores equally busy.
    n_blocks = 2 * math.ceil(len(starts) / (2 * block_size(problem)))
    parts = [slice(first, None, n_blocks) for first in range(n_blocks)]
    values, n_steps = np.empty(len(starts)), 0
    jobs = list(zip(parts, rng.spawn(n_blocks), strict=True))
    for rows, outcome in zip(parts, in_threads(run, jobs), strict=True):
        values[rows] = outcome.controlled
        n_steps += outcome.n_steps
    return values, n_steps


def simulate_batches(
    strategy: Stopper,
    index: int,
    sites: Array,
    sizes: Indices,
    rng: np.random.Generator,
    control: Control | None = None,
) -> Batches:
    """`sizes[i]` replicates of the timing value at each `sites[i]` on date `index`."""
    values, n_steps = replicate(strategy, index, sites.repeat(sizes, axis=0), rng, control)
    firsts = sizes.cumsum() - sizes
    means = np.add.reduceat(values, firsts) / sizes
    squares = np.add.reduceat((values - means.repeat(sizes)) ** 2, firsts)
    timing = means - strategy.problem.reward(sites)
    return Batches(sites, timing, squares / np.maximum(sizes - 1, 1), sizes, n_steps)
