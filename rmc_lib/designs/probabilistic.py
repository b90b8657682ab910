"""Designs drawn from the model's own law (section 4.2)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.designs.design import Design
from rmc_lib.simulator.paths import move_widely, revived, spread_spots, widenings
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, checks, in_threads
from rmc_lib.support.streams import RecordingGenerator
from rmc_lib.support.times import years

_MAX_DRAWS = 200_000
_POOL_PATHS = (2000, 20_000)
_POOL_STEPS = 500_000
# A pool with fewer sites on a date draws afresh, if a walk has no more steps than this.
_FEW_SITES = 200
_CHEAP_WALK = 60


def _leaps(problem: Problem) -> bool:
    """Whether a state on any date is one step away."""
    return problem.dynamics.exact_steps and not problem.has_memory


def _walk(problem: Problem, last: int, n: int, rng: Generator, scales: Array) -> list[Array]:
    """`n` living states on each date up to index `last`, with the normals times `scales`."""
    states = np.tile(problem.start, (n, 1))
    if scales.max() > 1:
        states = spread_spots(problem, states, rng, scales[int(problem.dates[0] == 0)])
    visited = []
    for index in range(last + 1):
        states = revived(problem, move_widely(problem, index, states, rng, scales[index]), rng)
        visited.append(states)
    return visited


def _interleaved(parts: list[Array]) -> Array:
    return np.stack(parts, axis=1).reshape(-1, parts[0].shape[1])


@dataclass(frozen=True)
class Probabilistic(Design):
    """Sites drawn from the law of the state on each date (section 4.2).

    If the money is too far away there are fewer sites than were asked for, or none.

    Parameters
    ----------
    in_the_money : bool, default True
        Whether to keep only states in which exercise is a real choice.
    widen : float, default 0
        Scales up the normals of half the draws, which adds the variance of up to this fraction of
        the maturity.
    """

    in_the_money: bool = True
    widen: float = 0.0

    def __post_init__(self) -> None:
        checks.number("widen", self.widen, 0)

    def _groups(self, problem: Problem) -> list[Array]:
        return widenings(problem, self.widen) if self.widen else [np.ones(problem.n_dates)]

    def kept(self, problem: Problem, date: float, states: Array) -> Array:
        """Those `states` (n, dim) that can be sites for `problem` on `date`."""
        if self.in_the_money:
            return states[problem.deciding(states, problem.reward(states, date))]
        return states[problem.alive(states)]

    def _draw(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        groups = self._groups(problem)
        parts = []
        starts = np.tile(problem.start, (math.ceil(n / len(groups)), 1))
        for scales in groups:
            if date > 0 and _leaps(problem):
                scale = math.sqrt(1 + (scales**2 - 1) @ problem.steps / date)
                source = RecordingGenerator(rng, scale=scale) if scale > 1 else rng
                parts.append(problem.dynamics.advance(starts, 0.0, date, source))
            else:
                parts.append(_walk(problem, problem.date_index(date), len(starts), rng, scales)[-1])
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
        """The design for one fit of `problem`: all dates share any walks, drawn from `rng`."""
        if _leaps(problem):
            return self
        groups = self._groups(problem)
        n = int(np.clip(_POOL_STEPS // len(problem.times), *_POOL_PATHS))
        n = min(n, checks.MAX_STORED_NUMBERS // (4 * problem.n_dates * problem.dim)) // len(groups)
        jobs = list(zip(rng.spawn(len(groups)), groups, strict=True))
        walks = in_threads(lambda job: _walk(problem, problem.n_dates - 1, n, *job), jobs)
        return _Pool(self, [_interleaved(list(parts)) for parts in zip(*walks, strict=True)])


@dataclass(frozen=True, eq=False)
class _Pool:
    """A probabilistic design's `states` on each date. It draws afresh if they are too few."""

    source: Probabilistic
    states: list[Array]

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        kept = self.source.kept(problem, date, self.states[problem.date_index(date)])
        if len(kept) < min(n, _FEW_SITES) and len(problem.times) <= _CHEAP_WALK:
            return self.source.sites(problem, date, min(n, _FEW_SITES), rng)
        return kept[rng.permutation(len(kept))[:n]]
