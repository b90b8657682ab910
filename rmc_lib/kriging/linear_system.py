"""The factorised kriging equations."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from rmc_lib.support import Array

# A noise variance below this fraction of the kernel's is lost in rounding, and counts as none.
ROUNDING = 5e-16
# Least noise variances to try, as fractions of the kernel's variance.
JITTERS = (1e-10, 1e-8, 1e-6, 1e-4)


def cholesky(covariance: Array, noise: Array, variance: float) -> Array:
    """Return the upper factor U of covariance + diag(noise) = U'U, in Fortran order.

    Sites without noise get a jitter, and the others only if the matrix is singular without it.
    """
    as_given = np.where(noise > ROUNDING * variance, noise, JITTERS[0] * variance)
    for jitter in (0, 1e-14, 1e-12, *JITTERS):
        total = covariance.copy()
        total.flat[:: len(total) + 1] += np.maximum(as_given, jitter * variance)
        factor, failed = lapack.dpotrf(total.T, overwrite_a=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError(
        "the kernel matrix is not positive definite: give noise or shorter lengths, and check that "
        "a correlation of your own is valid in this many dimensions"
    )


def whiten(factor: Array, columns: Array) -> Array:
    """Solve U' z = columns."""
    if columns.size:
        return lapack.dtrtrs(factor, columns, trans=1)[0]
    return columns


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """Generalised least squares of `values` on a trend `basis`, given the covariance's factor."""

    factor: Array
    basis: Array
    values: Array

    @cached_property
    def _trend_space(self) -> tuple[Array, Array]:
        """Orthonormal columns Q for the whitened basis F, and R with F R = Q.

        Terms that the sites cannot tell apart are dropped.
        """
        whitened = whiten(self.factor, self.basis)
        if not whitened.size:
            return whitened, np.empty((0, 0))
        norms = np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)
        left, singular, right = np.linalg.svd(whitened / norms, full_matrices=False)
        kept = singular > 1e-7 * singular[0]
        return left[:, kept], right[kept].T / singular[kept] / norms[:, None]

    @cached_property
    def _regression(self) -> tuple[Array, Array]:
        span, to_terms = self._trend_space
        whitened = whiten(self.factor, self.values)
        projection = span.T @ whitened
        return to_terms @ projection, whitened - span @ projection

    @property
    def coefficients(self) -> Array:
        """The coefficients of the trend."""
        return self._regression[0]

    @cached_property
    def weights(self) -> Array:
        """(K + noise)^-1 (values - trend), eq. 3.5."""
        return lapack.dtrtrs(self.factor, self._regression[1])[0]

    @property
    def solution(self) -> tuple[Array, Array]:
        """The weights and the trend's coefficients."""
        return self.weights, self.coefficients

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood, at the best coefficients of the trend."""
        residual = self._regression[1]
        spread = residual @ residual + len(residual) * math.log(2 * math.pi)
        return float(-spread / 2 - np.log(self.factor.diagonal()).sum())

    def covariance_parts(self, cross: Array, basis: Array) -> tuple[Array, Array]:
        """A and B such that the posterior covariance is the prior's - A'A + B'B (eq. 3.6).

        `cross` (sites, n) holds n quantities' prior covariances with the sites, and `basis`
        (n, terms) their trend terms. B carries the uncertainty of the trend.
        """
        span, to_terms = self._trend_space
        explained = whiten(self.factor, cross)
        return explained, (basis @ to_terms).T - span.T @ explained
