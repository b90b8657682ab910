"""Trends of universal kriging: functions from points (n, dim) to basis values (n, terms)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmc_lib.support import Array, stored_as

Trend = Callable[[Array], Array]


@stored_as("ZeroTrend")
@dataclass(frozen=True)
class ZeroTrend:
    """A prior mean of zero, which gives simple kriging.

    Far from the sites, the mean returns to zero. It is the default for a fixed kernel.
    """

    def __call__(self, points: Array) -> Array:
        return np.empty((len(points), 0))


@stored_as("ConstantTrend")
@dataclass(frozen=True)
class ConstantTrend:
    """An estimated constant mean, which gives ordinary kriging.

    Its uncertainty is part of the posterior variance. It is the default for a fitted kernel.
    """

    def __call__(self, points: Array) -> Array:
        return np.ones((len(points), 1))


@stored_as("LinearTrend")
@dataclass(frozen=True)
class LinearTrend:
    """An estimated linear trend, which gives universal kriging.

    Far from the sites, the mean follows this trend. The default solver uses it.
    """

    def __call__(self, points: Array) -> Array:
        basis = np.ones((len(points), points.shape[1] + 1))
        basis[:, 1:] = points
        return basis
