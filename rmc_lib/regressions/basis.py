"""Several functions that are linear in one basis."""

import copy
from typing import Self

import numpy as np

from rmc_lib.support.arrays import Array, Floats, Indices, blocks
from rmc_lib.support.compiled import compiled
from rmc_lib.support.frozen import assign

_BLOCK_ROWS = 2048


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
    """`coefficients` has a row for each function, and a column for each row of the `basis`."""

    coefficients: Array

    def basis(self, points: Array) -> Floats:
        """Of shape (terms, n), at points of shape (n, dim)."""
        raise NotImplementedError

    def with_coefficients(self, coefficients: Array) -> Self:
        """Other functions on the same basis."""
        other = copy.copy(self)
        assign(other, coefficients=coefficients)
        return other

    def column(self, k: int) -> Self:
        """One of the functions."""
        return self.with_coefficients(self.coefficients[k : k + 1])

    def table(self, points: Array) -> Array:
        """All the functions, of shape (functions, n)."""
        out = np.empty((len(self.coefficients), len(points)))
        for rows in blocks(len(points), _BLOCK_ROWS):
            out[:, rows] = self.coefficients @ self.basis(points[rows])
        return out

    def predict(self, points: Array) -> Array:
        """The first function."""
        return self.column(0).table(points)[0]

    def pick(self, points: Array, which: Indices) -> Array:
        """At each point, the functions that its row of `which` numbers; 0 for a number below 0."""
        if which.max(initial=0) >= len(self.coefficients):
            raise ValueError("the surface was fitted for fewer levels")
        out = np.empty(which.shape)
        for rows in blocks(len(points), _BLOCK_ROWS):
            basis = np.ascontiguousarray(self.basis(points[rows]), dtype=float)
            if len(basis) != self.coefficients.shape[1]:
                raise ValueError("the surface's coefficients do not match its basis")
            _pick(self.coefficients, basis, np.ascontiguousarray(which[rows], np.int64), out[rows])
        return out
