"""European values as features: sound for any payoff, and for unequal, correlated assets."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit
from scipy.special import ndtri

from rmc_lib.problem.models import GBM
from rmc_lib.problem.payoffs import MaxCall, MinPut
from rmc_lib.problem.problem import Problem
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign, blocks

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
def _growth(model: GBM, horizon: float, n: int) -> Array:
    """Of shape (assets, draws), with each asset's mean made exact."""
    growth = model.growth(_shocks(n, model.n_assets), horizon)
    growth *= np.exp((model.rate - model.dividend) * horizon) / growth.mean(axis=0)
    return np.ascontiguousarray(growth.T)


@njit(cache=True, nogil=True, fastmath=True)
def _mean_on_extreme(prices: Array, growth: Array, sign: float, strike: float) -> Array:
    out, best = np.empty(len(prices)), np.empty(growth.shape[1])
    for i in range(len(prices)):
        for k in range(len(best)):
            best[k] = sign * strike
        for j in range(len(growth)):
            price = sign * prices[i, j]
            for k in range(len(best)):
                moved = price * growth[j, k]
                best[k] = moved if moved > best[k] else best[k]
        total = 0.0
        for k in range(len(best)):
            total += best[k]
        out[i] = total / len(best) - sign * strike
    return out


def european_values(problem: Problem, horizon: float, states: Array, n_draws: int) -> Array:
    """The discounted mean payoff `horizon` years after `states`, over fixed draws."""
    model, payoff = problem.model, problem.payoff
    if not isinstance(model, GBM):
        raise ValueError(f"Outlook needs a GBM model, got {model}")
    growth = _growth(model, round(horizon, 12), n_draws)
    if type(payoff) in (MaxCall, MinPut):
        terms: Any = payoff
        means = _mean_on_extreme(states, growth, terms.sign, terms.strike)
    else:
        means, flat = np.empty(len(states)), growth.T.ravel()
        for rows in blocks(len(states), _BLOCK_ENTRIES // growth.size):
            moved = np.tile(states[rows], growth.shape[1]) * flat
            rewards = problem.reward(moved.reshape(-1, problem.dim))
            means[rows] = rewards.reshape(len(moved), -1).mean(axis=1)
    return means * np.exp(-model.rate * horizon)


@dataclass(frozen=True)
class Outlook:
    """What waiting would gain over the payoff now, under GBM: until the next date, and to the end.

    Each is a European value, averaged over `n_draws` fixed draws, less the payoff.
    """

    n_draws: int = 128

    def __post_init__(self) -> None:
        assign(self, n_draws=checks.count("n_draws", self.n_draws, 4))

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        later = problem.dates[min(problem.dates.searchsorted(date, "right"), problem.n_dates - 1)]
        ends = (later, problem.maturity)
        values = [european_values(problem, end - date, states, self.n_draws) for end in ends]
        return np.stack(values, axis=1) - problem.reward(states)[:, None]
