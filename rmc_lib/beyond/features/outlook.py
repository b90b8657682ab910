"""European values as features: sound for any payoff, and for unequal, correlated assets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from rmc_lib.beyond.models.laws import fitted_lognormal
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.simulator.model_adapter import offered_law
from rmc_lib.simulator.payoffs import StrikePayoff
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import HasQuickMean
from rmc_lib.support import Array, blocks, checks, offered, stored_as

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
    problem: Problem, law: Lognormal | None, start: float, end: float, n: int
) -> tuple[Array, float]:
    """Factors on the prices, of shape (assets, draws), and the discount."""
    law = law or offered_law(problem.model, start, end) or fitted_lognormal(problem)
    if law is None:
        raise ValueError(
            f"Outlook needs a GBM model or one that moves like it, got {problem.model}"
        )
    growth = law.growth(_shocks(n, problem.n_assets), end - start)
    return np.ascontiguousarray(growth.T), float(np.exp(-law.rate * (end - start)))


@stored_as("Outlook")
@dataclass(frozen=True)
class Outlook:
    """A feature map of the gain from waiting until the next date, and until maturity.

    Each column is the value of a European option minus the payoff from exercising now. The model
    must behave like geometric Brownian motion.

    Parameters
    ----------
    n_draws : int, default 128
        The number of fixed draws over which each European value is averaged.
    law : Lognormal, optional
        The distribution of the prices, to be used in place of the model's own.
    payoff : built-in payoff, optional
        A payoff to be used in place of the problem's, if it has the same shape and is quicker to
        evaluate.
    """

    n_draws: int = 128
    law: Lognormal | None = None
    payoff: StrikePayoff | None = None

    def __post_init__(self) -> None:
        checks.field(self, "n_draws", checks.count, 4)

    def _european(self, problem: Problem, date: float, end: float, states: Array) -> Array:
        growth, discount = _growth(problem, self.law, date, end, self.n_draws)
        if quick := offered(self.payoff or problem.payoff, HasQuickMean):
            # A stand-in is approximate anyway, so single precision will do for it.
            precision = np.float32 if self.payoff else np.float64
            return discount * quick.mean_over(problem.prices(states), growth.astype(precision))
        factors = np.ones((growth.shape[1], problem.dim))
        factors[:, : len(growth)] = growth.T
        means = np.empty(len(states))
        for rows in blocks(len(states), _BLOCK_ENTRIES // factors.size):
            moved = np.tile(states[rows], len(factors)) * factors.ravel()
            rewards = problem.reward(problem.apply_fixing(moved.reshape(-1, problem.dim), end), end)
            means[rows] = rewards.reshape(len(moved), -1).mean(axis=1)
        return discount * means

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        later = problem.dates.take(problem.dates.searchsorted(date, "right"), mode="clip")
        values = [self._european(problem, date, end, states) for end in (later, problem.maturity)]
        if self.payoff:
            now = self.payoff.pay(problem.prices(states))
        else:
            now = problem.reward(states, max(date, problem.dates[0]))
        return np.stack([value - now for value in values], axis=1)
