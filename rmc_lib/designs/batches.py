"""The stochastic sampler, and batches of its replicates (section 4.3)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rmc_lib.simulator.paths import block_size, move
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.rollout import Holder, Rollout, rollout
from rmc_lib.support import Array, Generator, Indices, in_threads, stored_as

# Below this many numbers a step, threads lose more at Python's lock than they gain.
_WORTH_THREADS = 20_000


@stored_as("Batches")
@dataclass(frozen=True, eq=False)
class Batches:
    """The batches of one date: each site with its mean, sample variance and number of paths.

    `n_steps` counts the one-step simulations that the batches took.
    """

    sites: Array
    means: Array
    variances: Array
    sizes: Indices
    n_steps: int

    @staticmethod
    def of(sites: Array, sizes: Indices, values: Array, n_steps: int = 0) -> "Batches":
        """Summarise `values` by eq. 3.7, where site i has `sizes[i]` consecutive values."""
        firsts = sizes.cumsum() - sizes
        means = np.add.reduceat(values, firsts) / sizes
        squares = np.add.reduceat((values - means.repeat(sizes)) ** 2, firsts)
        return Batches(sites, means, squares / np.maximum(sizes - 1, 1), sizes, n_steps)

    @staticmethod
    def join(parts: "list[Batches]") -> "Batches":
        """Combine the batches of all the parts, keeping their order."""
        arrays = zip(*((p.sites, p.means, p.variances, p.sizes) for p in parts), strict=True)
        sites, means, variances, sizes = map(np.concatenate, arrays)
        return Batches(sites, means, variances, sizes, sum(part.n_steps for part in parts))


@dataclass(frozen=True, eq=False)
class Sampler:
    """A simulator of Y(x), which is what a path earns by waiting on date `index` (eq. 2.10).

    After that date, the path follows the `later` rules.
    """

    problem: Problem
    later: Holder
    index: int

    def payoffs(self, starts: Array, rng: Generator) -> Rollout:
        """Simulate one path from each starting state, and return what it earns."""

        def mover(index: int, live: Indices, states: Array) -> Array:
            return move(self.problem, index, states, rng)

        return rollout(self.problem, self.later, mover, self.index, starts)

    def baseline(self, sites: Array) -> Array:
        """Return what stopping would pay. Y minus this is a noisy timing value (eq. 2.4)."""
        return self.problem.reward(sites, self.problem.dates[self.index])

    def sample(self, starts: Array, rng: Generator) -> tuple[Array, Indices]:
        """Return the same payoffs with their steps, using several threads if there are many."""
        if len(starts) * self.problem.dim < _WORTH_THREADS:
            return self.payoffs(starts, rng)
        # An even number of interleaved blocks keeps the cores equally busy.
        n_blocks = 2 * math.ceil(len(starts) / (2 * block_size(self.problem)))
        streams = rng.spawn(n_blocks)
        runs = in_threads(lambda k: self.payoffs(starts[k::n_blocks], streams[k]), range(n_blocks))
        values = np.empty(len(starts))
        steps = np.empty(len(starts), dtype=np.int64)
        for k, run in enumerate(runs):
            values[k::n_blocks], steps[k::n_blocks] = run
        return values, steps

    def batches(self, sites: Array, sizes: Indices, rng: Generator) -> Batches:
        """Simulate `sizes[i]` replicates of the timing value at each `sites[i]`."""
        values, steps = self.sample(sites.repeat(sizes, axis=0), rng)
        batches = Batches.of(sites, sizes, values, int(steps.sum()))
        return replace(batches, means=batches.means - self.baseline(sites))
