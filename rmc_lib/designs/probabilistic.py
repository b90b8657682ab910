"""Designs drawn from the model's own law (section 4.2)."""

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.problem.problem import Problem
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array

_MAX_DRAWS = 200_000


def draw_states(
    problem: Problem, time: float, n: int, rng: np.random.Generator, start: Array | None = None
) -> Array:
    """`n` independent states at `time`, from `start` or else from the model's own."""
    states = np.tile(problem.start if start is None else start, (n, 1))
    return problem.model.advance(states, time, rng) if time > 0 else states


def head_starts(problem: Problem, widen: float) -> list[float]:
    """The extra times that widen a law: none for half of the draws, and two lengths for the rest.

    Running the model for longer spreads every coordinate and keeps the correlations.
    """
    return [widen * problem.maturity * share for share in (0, 0, 0.25, 1)]


@dataclass(frozen=True)
class Probabilistic:
    """Sites drawn from the law of X_t, by default given that the payoff is positive.

    With `widen`, some of the draws run for up to that fraction of the maturity longer. If the
    money is too far away there are fewer sites than asked for, or none.
    """

    in_the_money: bool = True
    widen: float = 0.0

    def __post_init__(self) -> None:
        checks.number("widen", self.widen, 0)

    def _draw(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
        extras = head_starts(problem, self.widen) if self.widen else [0.0]
        parts = [draw_states(problem, date + t, math.ceil(n / len(extras)), rng) for t in extras]
        states = np.stack(parts, axis=1).reshape(-1, problem.dim)
        return states[problem.reward(states) > 0] if self.in_the_money else states

    def sites(self, problem: Problem, date: float, n: int, rng: np.random.Generator) -> Array:
        found, drawn = self._draw(problem, date, n, rng), n
        budget = max(_MAX_DRAWS // problem.dim, 20 * n)
        while len(found) < n and drawn < budget:
            missing = (n - len(found)) * drawn / max(len(found), 1)
            more = min(math.ceil(1.2 * missing) + 8, 10 * drawn, budget - drawn)
            found = np.concatenate([found, self._draw(problem, date, more, rng)])
            drawn += more
        return found[:n]
