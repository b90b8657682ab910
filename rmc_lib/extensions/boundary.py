"""First sites along the next date's boundary. With close dates, a misplaced one is slow to mend."""

from dataclasses import dataclass

import numpy as np

from rmc_lib.designs.design import Design, draw_sites
from rmc_lib.methods.rules import Rules
from rmc_lib.problem.feature_map import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.moves import move
from rmc_lib.support.arrays import Array, spread
from rmc_lib.support.thinning import far_apart
from rmc_lib.switching.rules import exercises

_DRAWS = 2000


@dataclass(frozen=True)
class AlongBoundary:
    """The sites of `design`, and up to `n_boundary` states of `source` that one step carries
    across the boundary of the `later` rules."""

    design: Design
    source: Design
    n_boundary: int
    later: Rules
    rights: int
    features: Features | None

    def sites(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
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
        return np.vstack(
            [sites, crossing[far_apart(points / spread(points), self.n_boundary, rng)]]
        )
