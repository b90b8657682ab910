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
from rmc_lib.support.arrays import Array, Indices

Factors = Callable[[Problem, Array, Array], Array]

_MAX_FACTORS = 5


@dataclass(frozen=True, eq=False)
class Fixed:
    """Along orthonormal `directions` of shape (shocks, factors); by default the first shocks."""

    directions: Array | None = None

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        if self.directions is None:
            return np.ascontiguousarray(shocks[:, :_MAX_FACTORS])
        return shocks @ self.directions


@dataclass(frozen=True)
class Pooled:
    """The shock to the average price."""

    def __call__(self, problem: Problem, states: Array, shocks: Array) -> Array:
        model: Any = problem.model
        exposure = model.correlated(states * model.vol)
        size = np.sqrt(np.einsum("ij,ij->i", exposure, exposure))
        return (np.einsum("ij,ij->i", exposure, shocks) / size)[:, None]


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
            return np.take_along_axis(shocks, columns, axis=1)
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
    # The market's move comes first, then the largest principal components.
    ranked = np.column_stack([exposure.sum(axis=1), np.linalg.svd(exposure)[0]])
    return Fixed(np.linalg.qr(ranked[:, :_MAX_FACTORS])[0]), general
