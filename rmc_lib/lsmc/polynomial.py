"""Least squares on a polynomial basis (eq. 2.12)."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike

from rmc_lib.kriging.emulator import Emulator, training_data
from rmc_lib.support import (
    Array,
    Floats,
    Indices,
    Mask,
    assign,
    blocks,
    checks,
    compiled,
    stored_as,
)
from rmc_lib.support.arrays import spread
from rmc_lib.support.threads import summed

_BLOCK_ROWS = 2048
# A matrix product gives about this many functions in the time that a loop takes for one.
_FEW_PICKED = 16


@compiled
def _pick(coefficients: Array, basis: Array, which: Indices, out: Array) -> None:
    for i in range(len(which)):
        for j in range(which.shape[1]):
            out[i, j] = 0.0
    for b in range(len(basis)):  # Outermost, so that no sum waits for its own last term.
        for j in range(which.shape[1]):
            for i in range(len(which)):
                if which[i, j] >= 0:
                    out[i, j] += coefficients[which[i, j], b] * basis[b, i]


class BasisSurface:
    """Several functions on one basis, each with its own row of `coefficients`."""

    coefficients: Array

    def basis(self, points: Array) -> Floats:
        """Evaluate the basis at points of shape (n, dim), giving shape (terms, n)."""
        raise NotImplementedError

    def with_coefficients(self, coefficients: Array) -> Self:
        """Return other functions on the same basis."""
        other = copy.copy(self)
        assign(other, coefficients=coefficients)
        return other

    def column(self, k: int) -> Self:
        """Return one of the functions."""
        return self.with_coefficients(self.coefficients[k : k + 1])

    def table(self, points: Array) -> Array:
        """Evaluate all the functions, giving shape (functions, n)."""
        out = np.empty((len(self.coefficients), len(points)))
        for rows in blocks(len(points), _BLOCK_ROWS):
            out[:, rows] = self.coefficients @ self.basis(points[rows])
        return out

    def predict(self, points: Array) -> Array:
        """Evaluate the first function."""
        return self.column(0).table(points)[0]

    def pick(self, points: Array, which: Indices) -> Array:
        """Evaluate the functions numbered in each point's row of `which`, or 0 for one below 0."""
        if which.max(initial=0) >= len(self.coefficients):
            raise ValueError("the surface was fitted for fewer levels")
        out = np.empty(which.shape)
        for rows in blocks(len(points), _BLOCK_ROWS):
            basis = np.ascontiguousarray(self.basis(points[rows]), dtype=float)
            if len(basis) != self.coefficients.shape[1]:
                raise ValueError("the surface's coefficients do not match its basis")
            wanted = np.ascontiguousarray(which[rows], np.int64)
            if wanted.shape[1] > max(_FEW_PICKED, len(self.coefficients) / _FEW_PICKED):
                picked = np.take_along_axis(basis.T @ self.coefficients.T, wanted, axis=1)
                out[rows] = np.where(wanted >= 0, picked, 0.0)
            else:
                _pick(self.coefficients, basis, wanted, out[rows])
        return out


_MAX_TERMS = 5_000


def _column_norms(gram: Array) -> Array:
    """Return the norms, with infinity for a column of zeros so that dividing by it drops it."""
    norms = np.sqrt(np.einsum("...ii->...i", gram))
    return np.where(norms > 1e-9 * norms.max(axis=-1, keepdims=True), norms, np.inf)


def solve_normal_equations(gram: Array, moments: Array) -> Array:
    """Solve one system or a stack of them, ignoring directions that the data leave open."""
    norms = _column_norms(gram)
    inverse = np.linalg.pinv(gram / norms[..., None] / norms[..., None, :], 1e-12, hermitian=True)
    return np.einsum("...ij,...j->...i", inverse, moments / norms) / norms


def _well_conditioned(gram: Array, used: Mask) -> bool:
    """Whether the normal equations of the `used` terms keep enough digits."""
    gram = gram[np.ix_(used, used)]
    norms = _column_norms(gram)
    if not np.isfinite(gram).all():
        return False
    eigenvalues = np.linalg.eigvalsh(gram / np.outer(norms, norms))
    return bool(eigenvalues[0] > 1e-11 * eigenvalues[-1])


@cache
def _recipe(dim: int, degree: int, tensor: bool) -> tuple[Indices, Indices]:
    """The terms' powers in lexical order, and each later term as an earlier one times some x_j."""
    terms: list[tuple[int, ...]] = [()]
    for _ in range(dim):
        terms = [(*t, p) for t in terms for p in range(degree + 1 - (0 if tensor else sum(t)))]
    position = {term: i for i, term in enumerate(terms)}
    steps = []
    for term in terms[1:]:
        j = next(j for j, power in enumerate(term) if power)
        steps.append((position[(*term[:j], term[j] - 1, *term[j + 1 :])], j))
    return np.array(terms, dtype=int), np.array(steps, dtype=int).reshape(-1, 2)


@compiled
def _products(x: Array, steps: Indices) -> Array:
    out = np.empty((len(steps) + 1, x.shape[1]))
    out[0] = 1
    for k in range(len(steps)):
        new, earlier, factor = out[k + 1], out[steps[k, 0]], x[steps[k, 1]]
        for i in range(len(new)):
            new[i] = earlier[i] * factor[i]
    return out


def _monomials(x: Array, degree: int, tensor: bool) -> Array:
    """Evaluate the monomials at x of shape (dim, n), giving shape (terms, n)."""
    return _products(x, _recipe(len(x), degree, tensor)[1])


def _chebyshev_terms(x: Array, degree: int, tensor: bool) -> Array:
    """The same terms, with the Chebyshev polynomial of each degree in place of that power."""
    powers = _recipe(len(x), degree, tensor)[0]
    terms = np.ones((len(powers), x.shape[1]))
    for coordinate, degrees in zip(x, powers.T, strict=True):
        terms *= chebvander(coordinate, degree).T[degrees]
    return terms


def _halves(x: Array, degree: int, tensor: bool) -> tuple[Array, Array]:
    """Two small bases whose products make up the whole one; a tensor basis splits in the middle."""
    split = len(x) // 2 if tensor else 0
    return _monomials(x[:split], degree, tensor), _monomials(x[split:], degree, tensor)


def _standardised(points: Array, centre: Array, scale: Array) -> Array:
    return (np.ascontiguousarray(points.T) - centre[:, None]) / scale[:, None]


@stored_as("PolynomialSurface")
@dataclass(frozen=True, eq=False, repr=False)
class PolynomialSurface(BasisSurface):
    """A polynomial in (x - centre) / scale, with `coefficients` in the lexical order of powers.

    They multiply monomials, or else products of `chebyshev` polynomials.
    """

    centre: Array
    scale: Array
    degree: int
    tensor: bool
    coefficients: Array
    chebyshev: bool = False

    def basis(self, points: Array) -> Array:
        if self.chebyshev:
            terms = _chebyshev_terms
        else:
            terms = _monomials
        return terms(_standardised(points, self.centre, self.scale), self.degree, self.tensor)

    def predict(self, points: ArrayLike) -> Array:
        points = checks.points("points", points, len(self.centre))
        if self.chebyshev:
            return self.with_coefficients(np.atleast_2d(self.coefficients)).table(points)[0]
        out = np.empty(len(points))
        for rows in blocks(len(points), _BLOCK_ROWS):
            x = _standardised(points[rows], self.centre, self.scale)
            left, right = _halves(x, self.degree, self.tensor)
            partial = np.atleast_2d(self.coefficients)[0].reshape(len(left), -1) @ right
            out[rows] = np.einsum("ki,ki->i", left, partial)
        return out


def _fit_by_qr(points: Array, targets: Array, degree: int, tensor: bool) -> PolynomialSurface:
    """Least squares that keeps its digits at any degree: by Chebyshev terms and a QR factor."""
    low = points.min(axis=0)
    high = points.max(axis=0)
    scale = np.maximum((high - low) / 2, spread(points))
    surface = PolynomialSurface((low + high) / 2, scale, degree, tensor, np.empty(0), True)
    n_terms = len(_recipe(points.shape[1], degree, tensor)[0])

    # The triangular factor of [terms, targets] takes in one block of rows at a time.
    triangle = np.empty((0, n_terms + len(targets)))
    for rows in blocks(len(points), max(_BLOCK_ROWS, 4 * n_terms)):
        block = np.vstack([surface.basis(points[rows]), targets[:, rows]]).T
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))

    terms = triangle[:n_terms, :n_terms]
    projected = triangle[:n_terms, n_terms:]
    norms = _column_norms(terms.T @ terms)
    rounding = len(points) * np.finfo(float).eps
    solution = np.linalg.lstsq(terms / norms, projected, rounding)[0]
    return surface.with_coefficients(np.ascontiguousarray(solution.T / norms))


@dataclass(frozen=True)
class Polynomial(Emulator):
    """Ordinary least squares on a polynomial basis (eq. 2.12).

    Parameters
    ----------
    degree : int, default 3
        The highest total degree. It is lowered if there are fewer sites than terms.
    tensor : bool, default False
        Whether to allow that degree in each coordinate separately, which gives a tensor-product
        basis.
    """

    degree: int = 3
    tensor: bool = False

    def __post_init__(self) -> None:
        checks.field(self, "degree", checks.count, 0)

    def _affordable_degree(self, n: int, dim: int) -> int:
        def n_terms(degree: int) -> int:
            if self.tensor:
                return (degree + 1) ** dim
            return math.comb(degree + dim, dim)

        checks.within_limit("the number of terms", n_terms(self.degree), _MAX_TERMS, "lower degree")
        return max(degree for degree in range(self.degree + 1) if n_terms(degree) <= n)

    def fit(
        self, sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None
    ) -> PolynomialSurface:
        points, y, _ = training_data(sites, values)
        surface = self.fit_surface(points, y[None])
        return surface.with_coefficients(surface.coefficients[0])

    def fit_columns(self, sites: Array, targets: Array) -> tuple[PolynomialSurface, Array]:
        """Fit all rows of `targets` (k, n) at `sites`; return one surface and its values."""
        surface = self.fit_surface(checks.finite("sites", sites), targets)
        return surface, surface.table(sites)

    def fit_surface(self, points: Array, targets: Array) -> PolynomialSurface:
        """Fit one surface to all the rows of `targets` (k, n) at `points`."""
        n, dim = points.shape
        degree = self._affordable_degree(n, dim)
        tensor = self.tensor
        sample = points[:: max(n // 4096, 1)]
        centre = sample.mean(axis=0)
        scale = spread(sample)

        def sums(rows: slice) -> tuple[Array, Array]:
            x = _standardised(points[rows], centre, scale)
            left, right = _halves(x, degree, tensor)
            # A tensor basis's Gram matrix repeats the far fewer moments of twice the degree.
            if tensor:
                first, second = _halves(x, 2 * degree, True)
            else:
                first = right
                second = right
            weighted = (left * targets[:, None, rows]).reshape(-1, left.shape[1])
            return weighted @ right.T, first @ second.T

        powers = _recipe(dim, degree, tensor)[0]
        moments, gram = summed(sums, blocks(n, _BLOCK_ROWS))
        if tensor:
            place = powers @ (2 * degree + 1) ** np.arange(dim)[::-1]
            gram = gram.take(place[:, None] + place)

        # The normal equations are quick, but high powers are too nearly alike for them.
        constant = scale > 1e10 * np.ptp(sample, axis=0)
        used = powers[:, constant].sum(axis=1) == 0
        if degree > 2 and not _well_conditioned(gram, used):
            return _fit_by_qr(points, targets, degree, tensor)
        coefficients = solve_normal_equations(gram, moments.reshape(len(targets), -1))
        return PolynomialSurface(centre, scale, degree, tensor, coefficients)
