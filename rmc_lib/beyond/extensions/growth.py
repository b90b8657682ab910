"""The options of Algorithm 2: first sites along a boundary, and batches simulated ahead."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmc_lib.beyond.features.spread import spread_out
from rmc_lib.beyond.levels.holders import exercises
from rmc_lib.designs.batches import Batches, Sampler
from rmc_lib.designs.candidates import Candidates
from rmc_lib.designs.design import Design, draw_sites
from rmc_lib.designs.rules import Features, Rules, featured
from rmc_lib.simulator.paths import move
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator

_DRAWS = 2000


@dataclass(frozen=True)
class AlongBoundary:
    """The sites of `design`, and up to `n_boundary` states of `source` that one step carries
    across the boundary of the `later` rules. With close dates, a misplaced one is slow to mend."""

    design: Design
    source: Design
    n_boundary: int
    later: Rules
    rights: int
    features: Features | None

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        sites = draw_sites(self.design, problem, date, n, rng)
        states = draw_sites(self.source, problem, date, _DRAWS, rng) if len(sites) else sites
        if not len(states):
            return sites
        following = problem.date_index(date) + 1
        moved = move(problem, following, states, rng)
        before, after = (exercises(self.later, following, x, self.rights) for x in (states, moved))
        crossing = states[before != after]
        if not len(crossing):
            return sites
        points = featured(self.features, problem, date, crossing)
        return np.vstack([sites, spread_out(crossing, points, self.n_boundary, rng)])


class PrefetchedCandidates(Candidates):
    """Whenever a chosen candidate has no batch in stock, `lookahead` of the best get one.

    That spares Python's cost for each small batch. A batch stays unseen until its site is chosen,
    so the design's law does not change.
    """

    def __init__(self, *arguments: Any, lookahead: int) -> None:
        super().__init__(*arguments)
        self.lookahead = lookahead
        self.stock: dict[int, Batches] = {}

    def _restock(self, first: int, sampler: Sampler, rng: Generator) -> None:
        leading = np.argsort(-self.scores)[: self.lookahead + len(self.stock)].tolist()
        others = [i for i in leading if i != first and i not in self.stock]
        rows = [first, *others][: self.lookahead]
        sites, sizes = self.states[rows], self.sizes[rows]
        values, steps = sampler.sample(sites.repeat(sizes, axis=0), rng)
        batches = Batches.of(sites, sizes, values)
        means = batches.means - sampler.baseline(sites)
        for k, n_steps in enumerate(np.add.reduceat(steps, sizes.cumsum() - sizes).tolist()):
            i = slice(k, k + 1)
            one = sites[i], means[i], batches.variances[i], sizes[i]
            self.stock[rows[k]] = Batches(*one, n_steps)

    def simulate(self, chosen: list[int], sampler: Sampler, rng: Generator) -> Batches:
        taken = []
        for i in chosen:
            if i not in self.stock:
                self._restock(i, sampler, rng)
            taken.append(self.stock.pop(i))
        return Batches.join(taken)
