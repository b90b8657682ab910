"""European values as features: sound for any payoff, and for unequal, correlated assets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from rmc_lib.problem.lognormal import Lognormal
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign, blocks
from rmc_lib.support.parts import claim, stored

if TYPE_CHECKING:
    from rmc_lib.problem.dynamics import Dynamics
    from rmc_lib.problem.problem import Problem

_BLOCK_ENTRIES = 60_000


def _primes(n: int) -> Array:
    candidates = np.arange(2, 10 * n + 10)
    for p in range(2, int(candidates[-1] ** 0.5) + 1):
        candidates = candidates[(candidates == p) | (candidates % p > 0)]
    return candidates[:n].astype(float)


@lru_cache(maxsize=16)
def _shocks(n: int, dim: int) -> Array:
    """Antithetic, stratified and nearly uncorrelated normals.

    They come from arithmetic, not from a generator, so a saved policy meets the same ones.
    """
    half = np.arange(1, n // 2 + 1)[:, None]
    z = ndtri(((half * np.sqrt(_primes(dim)) + half**2 * np.cbrt(_primes(dim))) % 1) * 0.998 + 1e-3)
    sizes = ndtri(0.5 + (half[:, 0] - 0.5) / (2 * len(half)))
    for _ in range(8):
        left, _, right = np.linalg.svd(z, full_matrices=False)
        z = left @ right
        z = np.sign(z) * sizes[np.abs(z).argsort(axis=0).argsort(axis=0)]
    return np.vstack([z, -z]) / np.sqrt(np.mean(sizes**2))


@lru_cache(maxsize=64)
def _growth(
    dynamics: Dynamics, law: Lognormal | None, start: float, end: float, n: int
) -> tuple[Array, float]:
    """Factors on the prices, of shape (assets, draws), and the discount."""
    law = law or dynamics.lognormal(start, end)
    if law is None:
        raise ValueError(
            f"Outlook needs a GBM model or one that moves like it, got {dynamics.model}"
        )
    growth = law.growth(_shocks(n, dynamics.n_assets), end - start)
    return np.ascontiguousarray(growth.T), float(np.exp(-law.rate * (end - start)))


@stored
@dataclass(frozen=True)
class Outlook:
    """What waiting would gain over the payoff now: until the next date, and to the end.

    Each is a European value, averaged over `n_draws` fixed draws, less the payoff. A lognormal
    `law` and a `payoff` with a quick `mean_over` may stand in for the problem's own.
    """

    n_draws: int = 128
    law: Lognormal | None = None
    payoff: Any = None

    def __post_init__(self) -> None:
        assign(self, n_draws=checks.count("n_draws", self.n_draws, 4))

    def _european(self, problem: Problem, date: float, end: float, states: Array) -> Array:
        growth, discount = _growth(problem.dynamics, self.law, date, end, self.n_draws)
        if quick := claim(self.payoff or problem.payoff, "mean_over"):
            # A stand-in is a sketch anyway, so single precision will do for it.
            growth = growth.astype(np.float32) if self.payoff else growth
            return discount * quick(problem.prices(states), growth)
        factors = np.ones((growth.shape[1], problem.dim))
        factors[:, : len(growth)] = growth.T
        means = np.empty(len(states))
        for rows in blocks(len(states), _BLOCK_ENTRIES // factors.size):
            moved = np.tile(states[rows], len(factors)) * factors.ravel()
            rewards = problem.reward(problem.fixed(moved.reshape(-1, problem.dim), end), end)
            means[rows] = rewards.reshape(len(moved), -1).mean(axis=1)
        return discount * means

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        later = problem.dates[min(problem.dates.searchsorted(date, "right"), problem.n_dates - 1)]
        values = [self._european(problem, date, end, states) for end in (later, problem.maturity)]
        now = self.payoff.pay(problem.prices(states)) if self.payoff else None
        now = problem.reward(states, max(date, problem.dates[0])) if now is None else now
        return np.stack([value - now for value in values], axis=1)
