"""A lognormal law of the prices, from which features and the control's factors are built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmc_lib.support.arrays import Array
from rmc_lib.support.parts import stored


def matrix_root(matrix: Array) -> Array:
    """The symmetric square root: unlike Cholesky's, it exists at correlation 1."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Lognormal:
    """A yearly `dividend` and `vol` for each asset. It may be a sketch: no price relies on it.

    `loadings` has shape (shocks, assets) and unit columns, which give each asset's own shock.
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
        """Whether each asset's own shock is simply the model's shock of that number."""
        return np.array_equal(self.loadings, np.eye(len(self.vol)))

    @cached_property
    def exchangeable(self) -> bool:
        """Whether the assets' dynamics are alike, whatever their spots."""
        pairs = self.corr[np.triu_indices(len(self.vol), 1)]
        return all(np.ptp(v) < 1e-4 for v in (self.vol, self.dividend, pairs) if len(v))

    @cached_property
    def full_rank(self) -> bool:
        """Whether the law is well clear of being degenerate."""
        return bool(self.vol.min() > 0 and np.linalg.eigvalsh(self.corr)[0] > 0.02)

    def own_shocks(self, shocks: Array) -> Array:
        """Each asset's standard normal, from the model's independent ones."""
        return shocks if self.independent else shocks @ self.loadings

    def growth(self, normals: Array, horizon: float) -> Array:
        """Factors on the prices from independent `normals` (n, assets), with exact means."""
        growth = np.exp(normals @ matrix_root(self.corr) * self.vol * np.sqrt(horizon))
        return growth * np.exp((self.rate - self.dividend) * horizon) / growth.mean(axis=0)
