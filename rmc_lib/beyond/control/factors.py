"""The few directions of a step's shocks that move an option's value.

Each class maps the states and the model's shocks to factors of shape (n, factors) that are,
given the state, exactly independent standard normals. A `law` of None is the model's own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from rmc_lib.beyond.features.maps import leaders
from rmc_lib.beyond.features.suggest import Suggestion, suggest
from rmc_lib.beyond.models.laws import fitted_lognormal, lognormal_law, response
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import HasWeights
from rmc_lib.support import Array, Indices, blocks, checks, compiled, offered, stored_as
from rmc_lib.support.arrays import columns

Factors = Callable[[Problem, Array, Array], Array]

MAX_FACTORS = 5
# A gradient of the payoff costs two calls an asset, so it is taken for at most this many.
_MOST_BUMPED = 50


def _law(own: Lognormal | None, problem: Problem) -> Lognormal:
    law = own or lognormal_law(problem)
    if law is None:
        raise ValueError(
            "the control variate was learnt for a lognormal model, but this one is not"
        )
    return law


@stored_as("Fixed")
@dataclass(frozen=True, eq=False)
class Fixed:
    """Along orthonormal `directions` of shape (shocks, factors); by default the first shocks."""

    directions: Array | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        if self.directions is None:
            return columns(shocks, 0, min(MAX_FACTORS, shocks.shape[1]))
        return shocks @ self.directions

    def rotated(self, rotation: Array) -> "Fixed":
        """The factors that are these times an orthogonal matrix."""
        return Fixed(rotation if self.directions is None else self.directions @ rotation)


def _along(law: Lognormal, weights: Array, shocks: Array) -> Array:
    """The standardised shock to a sum of the assets' own shocks with these `weights`."""
    if law.independent:
        exposure = weights
    else:
        exposure = weights @ law.loadings.T
    size = np.sqrt(np.einsum("ij,ij->i", exposure, exposure))
    total = np.einsum("ij,ij->i", exposure, shocks)
    return np.divide(total, size, out=shocks[:, 0].copy(), where=size > 1e-100)[:, None]


@stored_as("Pooled")
@dataclass(frozen=True)
class Pooled:
    """The shock to the average price, or to the sum with the payoff's own `weights(prices)`."""

    law: Lognormal | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        law = _law(self.law, problem)
        prices = problem.prices(states)
        if payoff := offered(problem.bound_payoff.core, HasWeights):
            prices = prices * checks.finite("payoff.weights(...)", payoff.weights(prices.copy()))
        return _along(law, prices * law.vol, shocks)


@stored_as("Steepest")
@dataclass(frozen=True)
class Steepest:
    """The shock along the last payoff's gradient, over moves wide enough to smooth its kinks."""

    law: Lognormal | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        law = _law(self.law, problem)
        end = problem.maturity
        weights = np.zeros((len(states), len(law.vol)))
        widths = np.exp(law.vol * np.sqrt(end / 3))
        for rows in blocks(len(states), 30_000 // problem.dim):
            moved = states[rows].copy()
            for j, width in enumerate(widths):
                for sign in (1, -1):
                    moved[:, j] = states[rows, j] * width**sign
                    weights[rows, j] += sign * problem.reward(problem.apply_fixing(moved, end), end)
                moved[:, j] = states[rows, j]
        return _along(law, weights, shocks)


@compiled
def _decorrelate(own: Array, by: Indices, corr: Array, factor: Array, out: Array) -> None:
    """Gram-Schmidt, row by row, on the shocks of the assets in `by`. An empty `corr` skips it."""
    n, count = by.shape
    for i in range(n):
        for a in range(count):
            rest, variance = own[i, by[i, a]], 1.0
            if len(corr):
                for b in range(a):
                    shared = corr[by[i, a], by[i, b]]
                    for c in range(b):
                        shared -= factor[a, c] * factor[b, c]
                    factor[a, b] = shared / factor[b, b]
                    rest -= factor[a, b] * out[i, b]
                    variance -= factor[a, b] * factor[a, b]
                factor[a, a] = math.sqrt(variance)
                rest /= factor[a, a]
            out[i, a] = rest


@stored_as("Ranked")
@dataclass(frozen=True)
class Ranked:
    """The shocks to the highest prices in order, or to the lowest."""

    count: int
    lowest: bool
    law: Lognormal | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        law = _law(self.law, problem)
        by, out = leaders(problem.prices(states), self.count, self.lowest)
        if law.independent:
            corr = np.empty((0, 0))
        else:
            corr = law.corr
        _decorrelate(law.own_shocks(shocks), by, corr, np.empty((self.count, self.count)), out)
        return out


def suggest_factors(problem: Problem) -> Factors:
    """The directions in which a problem's value moves most."""
    law = lognormal_law(problem)
    fitted = fitted_lognormal(problem)
    proxy = cast(Suggestion, suggest(problem)).proxy
    source = shock_source(problem)
    if proxy and law:
        if proxy.depends_on == "mean":
            return Pooled(fitted)
        if proxy.depends_on == "extreme":
            return Ranked(4 if problem.n_assets <= 10 else 8, proxy.sign < 0, fitted)
        total = law.loadings @ law.vol
        return Fixed(total[:, None] / np.linalg.norm(total))
    if source.count <= min(MAX_FACTORS, problem.dynamics.dim + source.has_jumps):
        return Fixed()
    if law is None or problem.n_assets <= MAX_FACTORS:
        directions, sizes, _ = np.linalg.svd(response(problem)[0], full_matrices=False)
        return Fixed(directions[:, : max(np.sum(sizes[:MAX_FACTORS] > 0.1 * sizes[0]), 1)].copy())
    if offered(problem.bound_payoff.core, HasWeights):
        return Pooled(fitted)
    if problem.n_assets <= _MOST_BUMPED:
        return Steepest(fitted)
    # The market's move comes first, then the largest principal components.
    exposure = law.loadings * law.vol
    ranked = np.column_stack([exposure.sum(axis=1), np.linalg.svd(exposure)[0]])
    return Fixed(np.linalg.qr(ranked[:, :MAX_FACTORS])[0])
