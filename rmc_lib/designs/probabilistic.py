"""Designs drawn from the model's own law (section 4.2)."""

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.moves import move_widely, revived, widenings
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.tap import Tap
from rmc_lib.support.threads import in_threads

_MAX_DRAWS = 200_000
_POOL_PATHS = (2000, 20_000)
_POOL_STEPS = 500_000


def _leaps(problem: Problem) -> bool:
    """Whether a state on any date is one step away."""
    return problem.dynamics.exact_steps and not problem.terms.names


def _other_spots(problem: Problem, n: int, rng: np.random.Generator, scales: Array) -> Array:
    """States at time 0, with the prices that paths reach by the next date."""
    states = move_widely(problem, 1, np.tile(problem.start, (n, 1)), rng, scales[1])
    states[:, problem.dynamics.n_assets :] = problem.start[problem.dynamics.n_assets :]
    own = states[:, : problem.dynamics.dim]
    return np.array([problem.opening(row) for row in own]) if problem.terms.names else states


def _walk(
    problem: Problem, last: int, n: int, rng: np.random.Generator, scales: Array
) -> list[Array]:
    """`n` living states on each date up to index `last`, with the normals times `scales`."""
    states, visited = np.tile(problem.start, (n, 1)), []
    for index in range(last + 1):
        states = revived(problem, move_widely(problem, index, states, rng, scales[index]), rng)
        spread_out = problem.dates[index] == 0 and scales.max() > 1
        visited.append(_other_spots(problem, n, rng, scales) if spread_out else states)
    return visited


def _interleaved(parts: list[Array]) -> Array:
    return np.stack(parts, axis=1).reshape(-1, parts[0].shape[1])


@dataclass(frozen=True)
class Probabilistic:
    """Sites drawn from the law of X_t, by default given that exercise is a real choice.

    With `widen`, half of the draws have their normals scaled up, which adds the variance of up to
    that fraction of the maturity. If the money is too far away there are fewer sites, or none.
    """

    in_the_money: bool = True
    widen: float = 0.0

    def __post_init__(self) -> None:
        checks.number("widen", self.widen, 0)

    def _groups(self, problem: Problem) -> list[Array]:
        return widenings(problem, self.widen)[0 if self.widen else 3 :]

    def kept(self, problem: Problem, date: float, states: Array) -> Array:
        """The states that can be sites."""
        if self.in_the_money:
            return states[problem.deciding(states, problem.reward(states, date))]
        return states[problem.alive(states)]

    def _draw(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
        groups, parts = self._groups(problem), []
        starts = np.tile(problem.start, (math.ceil(n / len(groups)), 1))
        for scales in groups:
            if date > 0 and _leaps(problem):
                scale = math.sqrt(1 + (scales**2 - 1) @ problem.steps / date)
                source = Tap(rng.bit_generator, scale=scale) if scale > 1 else rng
                parts.append(problem.dynamics.advance(starts, 0.0, date, source))
            else:
                parts.append(_walk(problem, problem.date_index(date), len(starts), rng, scales)[-1])
        return self.kept(problem, date, _interleaved(parts))

    def sites(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
        problem.needs_simulator("a probabilistic design")
        found, drawn = self._draw(problem, date, n, rng), n
        budget = max(_MAX_DRAWS // problem.dim, 20 * n)
        while len(found) < n and drawn < budget:
            missing = (n - len(found)) * drawn / max(len(found), 1)
            more = min(math.ceil(1.2 * missing) + 8, 10 * drawn, budget - drawn)
            found = np.concatenate([found, self._draw(problem, date, more, rng)])
            drawn += more
        return found[:n]

    def prepared(self, problem: Problem, rng: np.random.Generator) -> "Probabilistic | _Pool":
        """The design for one fit. Where states must be walked to, all dates share the walks."""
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

    def sites(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
        kept = self.source.kept(problem, date, self.states[problem.date_index(date)])
        if len(kept) < min(n, 200) and len(problem.times) <= 60:
            return self.source.sites(problem, date, min(n, 200), rng)
        return kept[rng.permutation(len(kept))[:n]]
