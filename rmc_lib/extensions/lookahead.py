"""Simulating leading candidates together, which spares Python's cost for each small batch.

A batch stays unseen until its site is chosen, so the design's law does not change.
"""

from typing import Any

import numpy as np

from rmc_lib.methods.candidates import Candidates
from rmc_lib.simulation.batches import Batches, Sampler


class PrefetchedCandidates(Candidates):
    """Whenever a chosen candidate has no batch in stock, `lookahead` of the best get one."""

    def __init__(self, *arguments: Any, lookahead: int) -> None:
        super().__init__(*arguments)
        self.lookahead = lookahead
        self.stock: dict[int, Batches] = {}

    def _restock(self, first: int, sampler: Sampler, rng: np.random.Generator) -> None:
        leading = np.argsort(-self.scores)[: self.lookahead + len(self.stock)].tolist()
        others = [i for i in leading if i != first and i not in self.stock]
        rows = [first, *others][: self.lookahead]
        sites, sizes = self.states[rows], self.sizes[rows]
        values, steps = sampler.sample(sites.repeat(sizes, axis=0), rng)
        batches = Batches.of(sites, sizes, values)
        means = batches.means - sampler.baseline(sites)
        for k, n_steps in enumerate(np.add.reduceat(steps, sizes.cumsum() - sizes).tolist()):
            i = slice(k, k + 1)
            self.stock[rows[k]] = Batches(
                sites[i], means[i], batches.variances[i], sizes[i], n_steps
            )

    def simulate(self, chosen: list[int], sampler: Sampler, rng: np.random.Generator) -> Batches:
        taken = []
        for i in chosen:
            if i not in self.stock:
                self._restock(i, sampler, rng)
            taken.append(self.stock.pop(i))
        return Batches.join(taken)
