"""The expected cost of a wrong decision, and the acquisition functions built on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmc_lib.support.arrays import Array
from rmc_lib.support.compiled import compiled

Acquisition = Callable[[Array, Array, Array], Array]
"""Scores candidates from their posterior mean and variance, and the noise of one more batch."""


@compiled
def _losses(mean: Array, variance: Array, out: Array) -> None:
    for i in range(len(mean)):
        if mean[i] * mean[i] < 49 * variance[i]:  # Beyond 7 deviations it is below 1e-12 of one.
            sd = math.sqrt(variance[i])
            z = abs(mean[i]) / sd
            density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            out[i] = sd * (density - z * math.erfc(z / math.sqrt(2.0)) / 2)


def losses(mean: Array, variance: Array) -> Array:
    """Eq. 3.8 for flat arrays of posterior means and variances."""
    _losses(mean, variance, out := np.zeros(len(mean)))
    return out


def local_loss(mean: Any, sd: Any) -> Array:
    """sd phi(z) - |mean| Phi(-z) with z = |mean| / sd, for a timing value's posterior (eq. 3.8)."""
    mean, sd = np.broadcast_arrays(np.asarray(mean, dtype=float), np.asarray(sd, dtype=float))
    return losses(mean.flatten(), sd.flatten() ** 2).reshape(mean.shape)


@dataclass(frozen=True)
class ZC:
    """Zero contour: sample where the local loss is highest (eq. 5.5)."""

    def __call__(self, mean: Array, variance: Array, noise: Array) -> Array:
        return losses(mean, variance)


@dataclass(frozen=True)
class ZCSUR:
    """Sample where one more batch would lower the local loss most (eq. 5.6)."""

    def __call__(self, mean: Array, variance: Array, noise: Array) -> Array:
        after = variance * noise / (variance + noise + 1e-300)
        return losses(mean, variance) - losses(mean, after)
