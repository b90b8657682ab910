"""The few directions of a step's shocks that move an option's value.

Each class maps the states and the model's shocks to factors of shape (n, factors) that are,
given the state, exactly independent standard normals.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit

from rmc_lib.features.maps import Basket, Features, GeometricLevel, Joined, Ordered, Reward, leaders
from rmc_lib.features.suggest import own_features, whole_state
from rmc_lib.problem.models import GBM
from rmc_lib.problem.payoffs import Call, GeometricPut, MaxCall, MinPut, Put
from rmc_lib.problem.problem import Problem
from rmc_lib.support.arrays import Array, Indices, blocks

Factors = Callable[[Problem, Array, Array], Array]

_MAX_FACTORS = 5
_MAX_BUMPED = 50


@dataclass(frozen=True, eq=False)
class Fixed:
    """Along orthonormal `directions` of shape (shocks, factors); by default the first shocks."""

    directions: Array | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        if self.directions is None:
            return np.ascontiguousarray(shocks[:, :_MAX_FACTORS])
        return shocks @ self.directions


def _along(model: Any, weights: Array, shocks: Array) -> Array:
    """The standardised shock to a sum of the assets' own shocks with these `weights`."""
    exposure = model.correlated(weights)
    size = np.sqrt(np.einsum("ij,ij->i", exposure, exposure))
    total = np.einsum("ij,ij->i", exposure, shocks)
    return np.divide(total, size, out=shocks[:, 0].copy(), where=size > 0)[:, None]


@dataclass(frozen=True)
class Pooled:
    """The shock to the average price."""

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        model: Any = problem.model
        return _along(model, states * model.vol, shocks)


@dataclass(frozen=True)
class Steepest:
    """The shock along the payoff's gradient, taken over moves wide enough to smooth its kinks."""

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        model: Any = problem.model
        weights, widths = np.empty_like(states), np.exp(model.vol * np.sqrt(problem.maturity / 3))
        for rows in blocks(len(states), 30_000 // problem.dim):
            moved = states[rows].copy()
            for j, (price, width) in enumerate(zip(states[rows].T, widths, strict=True)):
                moved[:, j] = price * width
                weights[rows, j] = problem.reward(moved)
                moved[:, j] = price / width
                weights[rows, j] -= problem.reward(moved)
                moved[:, j] = price
        return _along(model, weights, shocks)


@njit(cache=True, nogil=True)
def _picked(own: Array, columns: Indices) -> Array:
    """np.take_along_axis on the rows, several times faster."""
    out = np.empty(columns.shape)
    for i in range(len(columns)):
        for a in range(columns.shape[1]):
            out[i, a] = own[i, columns[i, a]]
    return out


@njit(cache=True, nogil=True, error_model="numpy")
def _decorrelated(own: Array, columns: Indices, corr: Array) -> Array:
    """Gram-Schmidt, row by row, on the shocks of the assets in `columns`."""
    n, count = columns.shape
    out, factor = np.empty((n, count)), np.empty((count, count))
    for i in range(n):
        for a in range(count):
            rest, variance = own[i, columns[i, a]], 1.0
            for b in range(a):
                shared = corr[columns[i, a], columns[i, b]]
                for c in range(b):
                    shared -= factor[a, c] * factor[b, c]
                factor[a, b] = shared / factor[b, b]
                rest -= factor[a, b] * out[i, b]
                variance -= factor[a, b] ** 2
            factor[a, a] = math.sqrt(variance)
            out[i, a] = rest / factor[a, a]
    return out


@dataclass(frozen=True)
class Ranked:
    """The shocks to the highest prices in order, or to the lowest."""

    count: int
    lowest: bool

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        model: Any = problem.model
        columns, _ = leaders(states, self.count, -1.0 if self.lowest else 1.0)
        if model.independent:
            return _picked(shocks, columns)
        return _decorrelated(model.correlated(shocks), columns, model.corr)


def suggest_factors(problem: Problem) -> tuple[Factors, Features]:
    """Factors for a hedge, and cheap features on which its positions depend."""
    model, kind, dim = problem.model, type(problem.payoff), problem.dim
    summary = Joined([Reward(), Basket(), Ordered(1), Ordered(1, lowest=True)])
    general = own_features(problem) or (whole_state(problem) if dim <= 6 else summary)
    if not isinstance(model, GBM) or dim == 1:
        return Fixed(), general
    exposure = model.corr_root * model.vol
    if kind is GeometricPut and (size := np.linalg.norm(total := exposure.sum(axis=1))) > 0:
        return Fixed(total[:, None] / size), GeometricLevel()
    if kind in (Put, Call) and model.has_density:
        return Pooled(), Basket()
    if kind in (MaxCall, MinPut) and model.has_density and (model.exchangeable or dim > 5):
        return Ranked(4 if dim <= 10 else 8, kind is MinPut), Ordered(3, kind is MinPut)
    if dim <= _MAX_FACTORS:
        return Fixed(), general
    if dim <= _MAX_BUMPED:
        return Steepest(), summary
    # The market's move comes first, then the largest principal components.
    ranked = np.column_stack([exposure.sum(axis=1), np.linalg.svd(exposure)[0]])
    return Fixed(np.linalg.qr(ranked[:, :_MAX_FACTORS])[0]), general
