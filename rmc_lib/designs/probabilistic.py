"""Designs drawn from the model's own law (section 4.2)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.designs.design import Design
from rmc_lib.simulator.paths import move, revived
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, checks, in_threads
from rmc_lib.support.times import years

_MAX_DRAWS = 200_000
_POOL_PATHS = (2000, 20_000)
_POOL_STEPS = 500_000
# A pool with fewer sites on a date draws afresh, if a walk has no more steps than this.
_FEW_SITES = 200
_CHEAP_WALK = 60


def _leaps(problem: Problem) -> bool:
    """Whether the model can reach any date in one exact step."""
    return problem.dynamics.exact_steps and not problem.has_memory


class Law:
    """The distribution from which sites are drawn. In this base class it is the model's own."""

    def leap(self, problem: Problem, date: float, starts: Array, rng: Generator) -> Array:
        """Draw the states on a date, by one exact step from time 0."""
        return problem.dynamics.advance(starts, 0.0, date, rng)

    def step(self, problem: Problem, index: int, states: Array, rng: Generator) -> Array:
        """Move the states from the previous date to date `index`."""
        return move(problem, index, states, rng)

    def walk(self, problem: Problem, last: int, starts: Array, rng: Generator) -> list[Array]:
        """Simulate states in which the contract is alive, on each date up to index `last`."""
        states = starts
        visited = []
        for index in range(last + 1):
            states = self.step(problem, index, states, rng)
            states = revived(problem, states, rng)
            visited.append(states)
        return visited


def own_law(problem: Problem) -> list[Law]:
    """Return the model itself as the source of all the sites."""
    return [Law()]


def _interleaved(parts: list[Array]) -> Array:
    return np.stack(parts, axis=1).reshape(-1, parts[0].shape[1])


@dataclass(frozen=True)
class SimulatedSites(Design):
    """A design whose sites are simulated states. `rmc.Probabilistic` adds one option to it.

    Each of the `laws` draws an equal share of them.
    """

    in_the_money: bool = True
    laws = staticmethod(own_law)

    def kept(self, problem: Problem, date: float, states: Array) -> Array:
        """Return those `states` (n, dim) that can be sites for `problem` on `date`."""
        if self.in_the_money:
            return states[problem.deciding(states, problem.reward(states, date))]
        return states[problem.alive(states)]

    def _draw(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        laws = self.laws(problem)
        starts = np.tile(problem.start, (math.ceil(n / len(laws)), 1))
        parts = []
        for law in laws:
            if date > 0 and _leaps(problem):
                states = law.leap(problem, date, starts, rng)
            else:
                states = law.walk(problem, problem.date_index(date), starts, rng)[-1]
            parts.append(states)
        return self.kept(problem, date, _interleaved(parts))

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        problem.needs_simulator("a probabilistic design")
        date = years("date", date, problem.today)
        found = self._draw(problem, date, n, rng)
        drawn = n
        budget = max(_MAX_DRAWS // problem.dim, 20 * n)
        while len(found) < n and drawn < budget:
            missing = (n - len(found)) * drawn / max(len(found), 1)
            more = min(math.ceil(1.2 * missing) + 8, 10 * drawn, budget - drawn)
            found = np.concatenate([found, self._draw(problem, date, more, rng)])
            drawn += more
        return found[:n]

    def prepared(self, problem: Problem, rng: Generator) -> Design:
        """Return the design for one fit of `problem`.

        All the dates share any paths that it simulates, which are drawn from `rng`.
        """
        if _leaps(problem):
            return self
        laws = self.laws(problem)
        n = int(np.clip(_POOL_STEPS // len(problem.schedule.times), *_POOL_PATHS))
        n = min(n, checks.MAX_STORED_NUMBERS // (4 * problem.n_dates * problem.dim))
        starts = np.tile(problem.start, (n // len(laws), 1))
        streams = rng.spawn(len(laws))

        def walk(k: int) -> list[Array]:
            return laws[k].walk(problem, problem.n_dates - 1, starts, streams[k])

        walks = in_threads(walk, range(len(laws)))
        return _Pool(self, [_interleaved(list(parts)) for parts in zip(*walks, strict=True)])


@dataclass(frozen=True, eq=False)
class _Pool:
    """A probabilistic design's stock of `states` on each date. It draws more if they run out."""

    source: SimulatedSites
    states: list[Array]

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        kept = self.source.kept(problem, date, self.states[problem.date_index(date)])
        if len(kept) < min(n, _FEW_SITES) and len(problem.schedule.times) <= _CHEAP_WALK:
            return self.source.sites(problem, date, min(n, _FEW_SITES), rng)
        return kept[rng.permutation(len(kept))[:n]]
