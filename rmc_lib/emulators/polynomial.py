"""Least squares on a polynomial basis (eq. 2.12)."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rmc_lib.emulators.emulator import training_data
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices, assign, blocks, spread
from rmc_lib.support.threads import in_threads

_MAX_TERMS = 5_000
_BLOCK_ENTRIES = 250_000


def solve_normal_equations(gram: Array, moments: Array) -> Array:
    """Solve one system or a stack of them, ignoring directions that the data leave open."""
    norms = np.sqrt(np.einsum("...ii->...i", gram))
    norms = np.where(norms > 1e-9 * norms.max(axis=-1, keepdims=True), norms, np.inf)
    inverse = np.linalg.pinv(gram / norms[..., None] / norms[..., None, :], 1e-12, hermitian=True)
    return np.einsum("...ij,...j->...i", inverse, moments / norms) / norms


@dataclass(frozen=True, eq=False, repr=False)
class PolynomialSurface:
    """The sum of coefficient times prod(((x - centre) / scale) ** powers) over the terms.

    `powers` has shape (terms, dim), and lists every term after all its divisors.
    """

    centre: Array
    scale: Array
    powers: Indices
    coefficients: Array

    @cached_property
    def _recipe(self) -> list[tuple[int, int]]:
        """Each term after the constant, as an earlier term times one coordinate."""
        position = {tuple(term): i for i, term in enumerate(self.powers.tolist())}
        recipe = []
        for term in self.powers.tolist()[1:]:
            j = next(j for j, power in enumerate(term) if power)
            term[j] -= 1
            recipe.append((position[tuple(term)], j))
        return recipe

    def row_blocks(self, n: int) -> list[slice]:
        return blocks(n, max(_BLOCK_ENTRIES // len(self.powers), 2048))

    def basis(self, points: Array) -> Array:
        """Of shape (terms, n)."""
        x = np.ascontiguousarray(points.T) - self.centre[:, None]
        x /= self.scale[:, None]
        out = np.empty((len(self.powers), len(points)))
        out[0] = 1
        for term, (earlier, j) in enumerate(self._recipe, 1):
            np.multiply(out[earlier], x[j], out=out[term])
        return out

    def predict(self, points: Any) -> Array:
        points = checks.points("points", points, len(self.centre))
        out = np.empty(len(points))
        for rows in self.row_blocks(len(points)):
            out[rows] = self.coefficients @ self.basis(points[rows])
        return out


@dataclass(frozen=True)
class Polynomial:
    """All terms up to a total `degree`, or with `tensor` up to that degree in each coordinate.

    With too few sites for the terms, the degree is lowered.
    """

    degree: int = 3
    tensor: bool = False

    def __post_init__(self) -> None:
        assign(self, degree=checks.count("degree", self.degree, 0))

    def _n_terms(self, degree: int, dim: int) -> int:
        return (degree + 1) ** dim if self.tensor else math.comb(degree + dim, dim)

    def _powers(self, n: int, dim: int) -> Indices:
        checks.within_limit(
            "the number of terms", self._n_terms(self.degree, dim), _MAX_TERMS, "lower the degree"
        )
        degree = max(d for d in range(self.degree + 1) if self._n_terms(d, dim) <= n)
        terms: list[tuple[int, ...]] = [()]
        for _ in range(dim):
            terms = [
                (*term, power)
                for term in terms
                for power in range(degree + 1 - (0 if self.tensor else sum(term)))
            ]
        return np.array(terms)

    def fit(self, sites: Any, values: Any, noise: Any = None) -> PolynomialSurface:
        """Ordinary least squares: `noise` is not used."""
        x, y, _ = training_data(sites, values, None)
        sample = x[:: max(len(x) // 4096, 1)]
        frame = sample.mean(axis=0), spread(sample), self._powers(*x.shape)
        blank = PolynomialSurface(*frame, np.empty(0))

        def moments(rows: slice) -> Array:
            basis = blank.basis(x[rows])
            return np.vstack([basis @ basis.T, basis @ y[rows]])

        total = sum(in_threads(moments, blank.row_blocks(len(x))), np.zeros((1, 1)))
        return PolynomialSurface(*frame, solve_normal_equations(total[:-1], total[-1]))
