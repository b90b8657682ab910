"""Replicated simulations from design sites (eq. 3.7)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rmc_lib.simulation.follow import (
    Control,
    Ending,
    Holders,
    Outcome,
    Stopper,
    counting,
    follow,
    fresh,
    waiting_against_exercise,
)
from rmc_lib.simulation.paths import block_size
from rmc_lib.support.arrays import Array, Indices, blocks
from rmc_lib.support.parts import stored
from rmc_lib.support.threads import in_threads

# Below this many numbers a step, threads lose more at Python's lock than they gain.
_WORTH_THREADS = 20_000


@stored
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

    def apart(self, lives: Indices) -> "list[Batches]":
        """Each site on its own, given the steps of every path."""
        steps = np.add.reduceat(lives, self.sizes.cumsum() - self.sizes).tolist()
        return [
            Batches(self.sites[i], self.means[i], self.variances[i], self.sizes[i], n)
            for i, n in zip(blocks(len(steps), 1), steps, strict=True)
        ]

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
    rules: Stopper,
    index: int,
    starts: Array,
    rng: np.random.Generator,
    control: Control | None = None,
    *,
    holders: Holders | None = None,
    ending: Ending | None = None,
    since: float | None = None,
    lives: Indices | None = None,
) -> tuple[Array, int]:
    """One payoff from each start that continues on date `index`, and the steps simulated.

    With two `holders`, it is the first one's less the second's. `lives` counts each path's steps.
    """
    problem = rules.problem

    def run(job: tuple[slice, np.random.Generator]) -> tuple[Array, int]:
        rows, own = job
        mover = fresh(problem, own, control, since)
        mover = mover if lives is None else counting(mover, lives[rows])
        outcome = follow(rules, index, starts[rows], mover, control, holders=holders, ending=ending)
        return advantage(outcome), outcome.n_steps

    if len(starts) * problem.dim < _WORTH_THREADS:
        return run((slice(None), rng))
    # An even number of interleaved blocks keeps the cores equally busy.
    n_blocks = 2 * math.ceil(len(starts) / (2 * block_size(problem)))
    parts = [slice(first, None, n_blocks) for first in range(n_blocks)]
    values, n_steps = np.empty(len(starts)), 0
    jobs = list(zip(parts, rng.spawn(n_blocks), strict=True))
    for rows, (part, steps) in zip(parts, in_threads(run, jobs), strict=True):
        values[rows] = part
        n_steps += steps
    return values, n_steps


def advantage(outcome: Outcome) -> Array:
    """Each path's controlled payoff to its first holder, less that to any second one."""
    values = outcome.controlled
    return values if values.ndim == 1 else values[:, 0] - values[:, 1:].sum(axis=1)


def summarise(sites: Array, sizes: Indices, values: Array, n_steps: int = 0) -> Batches:
    """Batches of `sizes[i]` consecutive `values` for each site."""
    firsts = sizes.cumsum() - sizes
    means = np.add.reduceat(values, firsts) / sizes
    squares = np.add.reduceat((values - means.repeat(sizes)) ** 2, firsts)
    return Batches(sites, means, squares / np.maximum(sizes - 1, 1), sizes, n_steps)


def simulate_batches(
    rules: Stopper,
    index: int,
    sites: Array,
    sizes: Indices,
    rng: np.random.Generator,
    control: Control | None = None,
    *,
    rights: int = 1,
    ending: Ending | None = None,
    lives: Indices | None = None,
) -> Batches:
    """`sizes[i]` replicates of the timing value at each `sites[i]` on date `index`."""
    problem, starts = rules.problem, sites.repeat(sizes, axis=0)
    holders = waiting_against_exercise(problem, index, rights) if problem.rights > 1 else None
    later = replicate(
        rules, index, starts, rng, control, holders=holders, ending=ending, lives=lives
    )
    batches = summarise(sites, sizes, *later)
    return replace(batches, means=batches.means - problem.reward(sites, problem.dates[index]))
