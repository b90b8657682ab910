"""Least squares on products of a basis in the state and Hermite polynomials in the shocks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rmc_lib.support.arrays import Array, blocks
from rmc_lib.support.threads import in_threads

_RIDGE = 0.02
_ITERATIONS = 3
_WORTH_THREADS = 400_000


def gram_factor(basis: Array) -> Any:
    """The factorised ridge matrix of a basis of shape (functions, n)."""
    return cho_factor(basis @ basis.T + _RIDGE * np.eye(len(basis)))


def regress(basis: Array, hermite: Array, target: Array, gram: Any) -> Array:
    """Ridge coefficients of `target` on every product of a basis row and a Hermite row.

    The Hermite rows are orthonormal in expectation, so the normal equations are nearly one small
    Gram matrix repeated. Conjugate gradients with that as preconditioner need few steps.
    """
    # Two halves, so that two cores can share the products.
    halves = blocks(len(target), len(target) // (1 + (basis.size > _WORTH_THREADS)) + 1)

    def summed(work: Callable[[Array, Array, Array], Array]) -> Array:
        parts = in_threads(lambda s: work(basis[:, s], hermite[:, s], target[s]), halves)
        return sum(parts, np.zeros(1))

    def times(coefficients: Array, b: Array, h: Array, _: Array) -> Array:
        return (h * np.einsum("ki,ki->i", coefficients @ b, h)) @ b.T

    solution = np.zeros((len(hermite), len(basis)))
    solution[0] = level = cho_solve(gram, basis @ target)
    residual = summed(lambda b, h, y: (h * (y - level @ b)) @ b.T) - _RIDGE * solution
    direction, last_size = np.zeros_like(solution), 1.0
    for _ in range(_ITERATIONS):
        eased = cho_solve(gram, residual.T).T
        size = np.vdot(residual, eased)
        if size <= 1e-24 * (target @ target):
            break
        direction, last_size = eased + size / last_size * direction, size
        image = summed(partial(times, direction)) + _RIDGE * direction
        length = size / np.vdot(direction, image)
        solution += length * direction
        residual -= length * image
    return solution
