"""The few directions of a step's shocks that move an option's value.

Each class maps the states and the model's shocks to factors of shape (n, factors) that are,
given the state, exactly independent standard normals. A `law` of None is the model's own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rmc_lib.problem.features import Features, leaders
from rmc_lib.problem.lognormal import Lognormal
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices, blocks, columns
from rmc_lib.support.compiled import compiled
from rmc_lib.support.parts import stored

if TYPE_CHECKING:
    from rmc_lib.problem.problem import Problem

Factors = Callable[["Problem", Array, Array], Array]

MAX_FACTORS = 5


class View(NamedTuple):
    """What matters about a problem: `features` for rules, and for the control variate its
    `factors` and some `coarse` features that are cheap on every step. None leaves the choice open.
    """

    features: Features
    coarse: Features | None = None
    factors: Factors | None = None


def _law(own: Lognormal | None, problem: Problem) -> Lognormal:
    if (law := own or problem.dynamics.law) is None:
        raise ValueError(
            "the control variate was learnt for a lognormal model, and this is not one"
        )
    return law


@stored
@dataclass(frozen=True, eq=False)
class Fixed:
    """Along orthonormal `directions` of shape (shocks, factors); by default the first shocks."""

    directions: Array | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        if self.directions is None:
            return columns(shocks, 0, min(MAX_FACTORS, shocks.shape[1]))
        return shocks @ self.directions


def _along(law: Lognormal, weights: Array, shocks: Array) -> Array:
    """The standardised shock to a sum of the assets' own shocks with these `weights`."""
    exposure = weights if law.independent else weights @ law.loadings.T
    size = np.sqrt(np.einsum("ij,ij->i", exposure, exposure))
    total = np.einsum("ij,ij->i", exposure, shocks)
    return np.divide(total, size, out=shocks[:, 0].copy(), where=size > 1e-100)[:, None]


@stored
@dataclass(frozen=True)
class Pooled:
    """The shock to the average price, or to the sum with the payoff's own `weights(prices)`."""

    law: Lognormal | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        law, prices = _law(self.law, problem), problem.prices(states)
        if own := problem.terms.weights:
            prices = prices * checks.finite("payoff.weights(...)", own(prices.copy()))
        return _along(law, prices * law.vol, shocks)


@stored
@dataclass(frozen=True)
class Steepest:
    """The shock along the last payoff's gradient, over moves wide enough to smooth its kinks."""

    law: Lognormal | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        law, end = _law(self.law, problem), problem.maturity
        weights, widths = np.zeros((len(states), len(law.vol))), np.exp(law.vol * np.sqrt(end / 3))
        for rows in blocks(len(states), 30_000 // problem.dim):
            moved = states[rows].copy()
            for j, width in enumerate(widths):
                for sign in (1, -1):
                    moved[:, j] = states[rows, j] * width**sign
                    weights[rows, j] += sign * problem.reward(problem.fixed(moved, end), end)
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


@stored
@dataclass(frozen=True)
class Ranked:
    """The shocks to the highest prices in order, or to the lowest."""

    count: int
    lowest: bool
    law: Lognormal | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        law = _law(self.law, problem)
        by, out = leaders(problem.prices(states), self.count, self.lowest)
        corr = np.empty((0, 0)) if law.independent else law.corr
        _decorrelate(law.own_shocks(shocks), by, corr, np.empty((self.count, self.count)), out)
        return out
