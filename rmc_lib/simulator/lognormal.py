"""A lognormal law of the prices, from which features and the control's factors are built."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmc_lib.support import Array, ArrayLike, checks, stored_as

LEAST_EIGENVALUE = 0.02
"""A correlation matrix with a lower one counts as degenerate."""


def matrix_root(matrix: Array) -> Array:
    """Return the symmetric square root, which unlike Cholesky's exists at a correlation of 1."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T


@stored_as("Lognormal")
@dataclass(frozen=True, eq=False, repr=False)
class Lognormal:
    """A lognormal distribution for the growth of the prices.

    The solver uses it only to build features, so it may be an approximation.

    Parameters
    ----------
    rate : float
        The annual interest rate.
    dividend, vol : ndarray of shape (assets,)
        Each asset's annual dividend yield and volatility.
    loadings : ndarray of shape (shocks, assets)
        A matrix whose columns have unit length. It turns the model's independent shocks into the
        correlated shocks of the assets.
    """

    rate: float
    dividend: Array
    vol: Array
    loadings: Array

    def __post_init__(self) -> None:
        if not np.allclose(np.linalg.norm(self.loadings, axis=0), 1):
            raise ValueError("each column of a Lognormal's loadings must have length 1")

    def __repr__(self) -> str:
        return "Lognormal"

    @cached_property
    def corr(self) -> Array:
        return self.loadings.T @ self.loadings

    @cached_property
    def covariance(self) -> Array:
        return self.corr * np.outer(self.vol, self.vol)

    @cached_property
    def independent(self) -> bool:
        """Whether each asset is driven by its own one of the model's independent shocks."""
        return np.array_equal(self.loadings, np.eye(len(self.vol)))

    @cached_property
    def exchangeable(self) -> bool:
        """Whether all the assets have the same dynamics, whatever their spots."""
        pairs = self.corr[np.triu_indices(len(self.vol), 1)]
        return all(np.ptp(v) < 1e-4 for v in (self.vol, self.dividend, pairs) if len(v))

    @cached_property
    def full_rank(self) -> bool:
        """Whether the distribution is far from degenerate."""
        return bool(self.vol.min() > 0 and np.linalg.eigvalsh(self.corr)[0] > LEAST_EIGENVALUE)

    def own_shocks(self, shocks: Array) -> Array:
        """Turn the model's independent standard normals into one for each asset."""
        if self.independent:
            return shocks
        return shocks @ self.loadings

    def growth(self, normals: Array, horizon: float) -> Array:
        """Turn independent `normals` (n, assets) into growth factors with the exact means."""
        growth = np.exp(normals @ matrix_root(self.corr) * self.vol * np.sqrt(horizon))
        return growth * np.exp((self.rate - self.dividend) * horizon) / growth.mean(axis=0)


def correlation_matrix(corr: ArrayLike, n: int) -> Array:
    """Return a checked n x n matrix, given one or a number that every pair shares."""
    matrix = np.array(checks.finite("corr", corr))
    if np.abs(matrix).max(initial=0) > 1 + 1e-12:
        raise ValueError(f"corr must lie between -1 and 1, got {checks.shown(corr)}")
    if matrix.ndim == 0:
        matrix = np.where(np.eye(n, dtype=bool), 1.0, matrix)
    if matrix.shape != (n, n):
        raise ValueError(f"corr must be a number or a {n} x {n} matrix, got {checks.shown(corr)}")
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise ValueError(f"corr must be symmetric with a unit diagonal, got {checks.shown(corr)}")
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -1e-10:
        raise ValueError(
            f"corr must be positive semi-definite for {n} assets, got {checks.shown(corr)} "
            f"with an eigenvalue of {lowest:.3g}"
        )
    matrix.flags.writeable = False
    return matrix
