"""Correlated Gaussian factors that revert to zero, dX = -speed X dt + vol dW, stepped exactly."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rmc_lib.models.lognormal import correlation_matrix, matrix_root
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array
from rmc_lib.support.frozen import assign
from rmc_lib.support.streams import normals

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


def decay_time(span: ArrayLike, speed: ArrayLike) -> Array:
    """The integral of exp(-speed t) over [0, span]."""
    return np.multiply(span, special.exprel(-np.multiply(speed, span)))


def _root(covariance: Array) -> Array:
    """A matrix that turns rows of independent normals into rows with this covariance."""
    sd = np.sqrt(covariance.diagonal())
    divisor = np.where(sd > 0, sd, 1.0)
    return matrix_root(covariance / np.outer(divisor, divisor)) * sd


class GaussianFactors:
    """`speeds` and `vols` are one number, or one for each factor."""

    def __init__(self, speeds: ArrayLike, vols: ArrayLike, corr: ArrayLike) -> None:
        speeds = checks.vector("mean_reversion", speeds, 0)
        vols = checks.vector("vol", vols, 0)
        if len({len(speeds), len(vols)} - {1}) > 1:
            raise ValueError(
                f"mean_reversion and vol must each be one number or one a factor, "
                f"got {speeds} and {vols}"
            )
        self.count = max(len(speeds), len(vols))
        self.speeds = np.resize(speeds, self.count)
        self.instant = correlation_matrix(corr, self.count) * np.outer(vols, vols)
        self._roots: dict[tuple[float, bool], Array] = {}
        self._variances: dict[float, float] = {}

    def covariance(self, dt: float) -> Array:
        """Of the factors' moves over a step."""
        return self.instant * decay_time(dt, np.add.outer(self.speeds, self.speeds))

    def with_integral(self, dt: float) -> Array:
        """The covariances of the integral of their sum over a step: with each, and with itself."""
        ago = dt * (_NODES[:, None] + 1) / 2
        durations = decay_time(ago, self.speeds)
        exposure = durations @ self.instant
        products = np.column_stack(
            [np.exp(-self.speeds * ago) * exposure, np.sum(durations * exposure, 1)]
        )
        return dt / 2 * _WEIGHTS @ products

    def integral_variance(self, dt: float) -> float:
        """The variance of that integral."""
        if dt not in self._variances:
            self._variances[dt] = self.with_integral(dt)[-1]
        return self._variances[dt]

    def _loadings(self, dt: float, integral: bool) -> Array:
        own = _root(self.covariance(dt))
        if not integral:
            return own
        *shared, variance = self.with_integral(dt)
        explained = np.linalg.pinv(own.T) @ shared
        rest = math.sqrt(max(variance - explained @ explained, 0))
        return np.block([[own, explained[:, None]], [np.zeros(self.count), rest]])

    def step(
        self, factors: Array, dt: float, rng: np.random.Generator, integral: bool = False
    ) -> Array:
        """The factors (n, count) after `dt` years, then on request the integral of their sum."""
        if (dt, integral) not in self._roots:
            self._roots[dt, integral] = self._loadings(dt, integral)
        loadings = self._roots[dt, integral]
        moved = normals(rng, (len(factors), len(loadings))) @ loadings
        moved[:, : self.count] += factors * np.exp(-self.speeds * dt)
        if integral:
            moved[:, -1] += factors @ decay_time(dt, self.speeds)
        return moved


def freeze_factors(model: object) -> None:
    """Check a frozen model's `mean_reversion`, `vol` and `corr`, and keep them as plain numbers."""
    names = ("mean_reversion", "vol", "corr")
    GaussianFactors(*(getattr(model, name) for name in names))
    for name in names:
        value = np.array(getattr(model, name), dtype=float)
        assign(model, **{name: value if value.ndim else float(value)})
