"""The expected cost of a wrong decision, and the acquisition functions built on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.support import Array, compiled

Acquisition = Callable[[Array, Array, Array], Array]
"""Scores candidates from their posterior mean and variance, and the noise of one more batch."""


@compiled
def _losses(mean: Array, variance: Array, out: Array) -> None:
    for i in range(len(mean)):
        if mean[i] * mean[i] < 49 * variance[i]:  # Beyond 7 sd, the loss is below 1e-12 sd.
            sd = math.sqrt(variance[i])
            z = abs(mean[i]) / sd
            density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            out[i] = sd * (density - z * math.erfc(z / math.sqrt(2.0)) / 2)


def losses(mean: Array, variance: Array) -> Array:
    """Eq. 3.8 for flat arrays of posterior means and variances."""
    out = np.zeros(len(mean))
    _losses(mean, variance, out)
    return out


def local_loss(mean: ArrayLike, sd: ArrayLike) -> Array:
    """sd phi(z) - |mean| Phi(-z) with z = |mean| / sd, for a timing value's posterior (eq. 3.8)."""
    mean, sd = np.broadcast_arrays(np.asarray(mean, dtype=float), np.asarray(sd, dtype=float))
    return losses(mean.flatten(), sd.flatten() ** 2).reshape(mean.shape)


@dataclass(frozen=True)
class ZC:
    """Zero contour: sample where a wrong decision is expected to cost most (eq. 5.5).

    A candidate whose timing value has posterior mean m and standard deviation v scores its loss

        loss(m, v) = v phi(m / v) - abs(m) Phi(-abs(m) / v).

    `Sequential` weights it by the density of the state.
    """

    def __call__(self, mean: Array, variance: Array, noise: Array) -> Array:
        return losses(mean, variance)


@dataclass(frozen=True)
class ZCSUR:
    """Stepwise uncertainty reduction: sample where one more batch lowers the loss most (eq. 5.6).

    With the local loss of `ZC`, and s^2 the noise variance of one more batch mean, the score is

        loss(m, v) - loss(m, v s / sqrt(v^2 + s^2)).

    `Sequential` weights it by the density of the state.
    """

    def __call__(self, mean: Array, variance: Array, noise: Array) -> Array:
        after = variance * noise / (variance + noise + 1e-300)
        return losses(mean, variance) - losses(mean, after)
