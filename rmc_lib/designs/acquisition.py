"""The expected cost of a wrong decision, and the acquisition functions built on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rmc_lib.support import Array, ArrayLike

Acquisition = Callable[..., ArrayLike]
"""Scores the candidates for the next site, in one of two forms.

With three arguments, it gets their posterior mean and variance and the noise of one more batch, and
its scores are weighted by the density of the state. With one, it gets the `Candidates` themselves,
and its scores stand as they are.
"""


def local_loss(mean: ArrayLike, sd: ArrayLike) -> Array:
    """Return the expected cost of a wrong decision, given a timing value's posterior (eq. 3.8).

    With z = |mean| / sd, it is sd phi(z) - |mean| Phi(-z).
    """
    # The floor on sd only keeps z finite, at 40 or less, where the posterior is certain.
    z = np.abs(mean) / np.maximum(sd, np.abs(mean) / 40 + 1e-300)
    per_sd = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z)
    return np.where(z < 7, sd * per_sd, 0.0)  # Beyond 7 sd, the loss is below 1e-12 sd.


@dataclass(frozen=True)
class ZC:
    """The zero-contour criterion, which samples where a wrong decision costs most (eq. 5.5).

    If the timing value at a candidate has the posterior mean m and standard deviation v, the score
    is its local loss::

        loss(m, v) = v phi(m / v) - abs(m) Phi(-abs(m) / v).

    `Sequential` then weights the score by the density of the state.
    """

    def __call__(self, mean: Array, variance: Array, noise: Array) -> Array:
        return local_loss(mean, np.sqrt(variance))


@dataclass(frozen=True)
class ZCSUR:
    """The ZC-SUR criterion, which samples where one more batch lowers the loss most (eq. 5.6).

    The name stands for zero-contour stepwise uncertainty reduction. With the local loss of `ZC`,
    and with s^2 as the noise variance of one more batch mean, the score is::

        loss(m, v) - loss(m, v s / sqrt(v^2 + s^2)).

    `Sequential` then weights the score by the density of the state.
    """

    def __call__(self, mean: Array, variance: Array, noise: Array) -> Array:
        after = variance * noise / (variance + noise + 1e-300)
        return local_loss(mean, np.sqrt(variance)) - local_loss(mean, np.sqrt(after))
