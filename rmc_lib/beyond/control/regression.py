"""Least squares on products of a basis in the state and Hermite polynomials in the shocks."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rmc_lib.beyond.control.hermite import CONSTANT, hermite
from rmc_lib.beyond.control.variate import Positions
from rmc_lib.support import Array, Floats, blocks, in_threads

Result = TypeVar("Result")

_RIDGE = 0.002
_ITERATIONS = 16
# The iteration ends once two steps remove less than this share of the squared residual.
_LEAST_GAIN = 0.04
_BLOCK_ROWS = 1250
_WORTH_THREADS = 400_000


class Regression:
    """One step's pilot paths, held in blocks of single precision that fit the cache."""

    def __init__(self, blank: Positions, points: Array, factors: Array) -> None:
        self.points = points
        self._rows = blocks(len(points), _BLOCK_ROWS)
        with_constant = np.vstack([CONSTANT, blank.terms])
        self._shared = len(points) * len(blank.centres) > _WORTH_THREADS

        def made(block: int) -> tuple[Floats, Floats, Array]:
            basis = blank.basis(points[self._rows[block]])
            terms = hermite(factors[self._rows[block]], with_constant)
            return basis.astype(np.float32), terms, basis @ basis.T

        self._bases, self._terms, grams = zip(*self._each(made), strict=True)
        self._gram = cho_factor(sum(grams) + _RIDGE * np.eye(len(grams[0])))

    def _each(self, work: Callable[[int], Result]) -> list[Result]:
        """The work on each block, in order. Two threads share the blocks if they are many."""
        shares = np.array_split(np.arange(len(self._rows)), 1 + self._shared)
        done = in_threads(lambda share: [work(block) for block in share], shares)
        return [result for share in done for result in share]

    def _scaled(self, values: Array, work: Callable[[int, Floats], Floats]) -> list[Array]:
        """Work that is linear in `values`, on a copy that single precision can hold."""
        unit = float(np.abs(values).max()) or 1.0
        single = (values / unit).astype(np.float32)
        return self._each(lambda block: unit * work(block, single).astype(float))

    def _along(self, block: int, coefficients: Floats) -> Floats:
        return np.einsum("ki,ki->i", coefficients @ self._bases[block], self._terms[block])

    def levels(self, targets: Array) -> Array:
        """Coefficients on the basis alone, a row for each row of `targets`."""
        moments = self._scaled(targets, lambda i, y: self._bases[i] @ y[:, self._rows[i]].T)
        return cho_solve(self._gram, sum(moments), check_finite=False).T

    def at_points(self, levels: Array) -> Array:
        """The functions with those coefficients."""
        return np.hstack(self._scaled(levels, lambda i, c: c @ self._bases[i]))

    def fitted(self, solution: Array) -> Array:
        """What a result of `solve` gives for each path."""
        return np.concatenate(self._scaled(solution, self._along))

    def solve(self, target: Array, guess: Array | None = None) -> Array:
        """Ridge coefficients with a row for the constant, and one for each Hermite term.

        The terms are orthonormal in expectation, so the normal equations are nearly one small Gram
        matrix repeated. Conjugate gradients with that as preconditioner need few steps, and
        fewer from a `guess` of each row's function at the points.
        """

        def moments(block: int, values: Floats) -> Floats:
            return (self._terms[block] * values) @ self._bases[block].T

        solution = np.zeros((len(self._terms[0]), len(self._bases[0])))
        if guess is not None:
            solution[1:] = self.levels(guess[1:])
        left = target if guess is None else target - self.fitted(solution)
        solution[:1] = self.levels(left[None])
        left = left - self.at_points(solution[:1])[0]
        residual = -_RIDGE * solution
        residual += sum(self._scaled(left, lambda i, y: moments(i, y[self._rows[i]])))
        direction = np.zeros_like(solution)
        last_size = 1.0
        gains = []
        for _ in range(_ITERATIONS):
            eased = cho_solve(self._gram, residual.T, check_finite=False).T
            size = np.vdot(residual, eased)
            if size <= 1e-24 * (target @ target):
                break
            direction = eased + size / last_size * direction
            last_size = size
            image = sum(self._scaled(direction, lambda i, c: moments(i, self._along(i, c))))
            image = image + _RIDGE * direction
            length = size / np.vdot(direction, image)
            solution += length * direction
            residual -= length * image
            gains.append(length * size)
            if len(gains) > 1 and sum(gains[-2:]) < _LEAST_GAIN * (left @ left - sum(gains)):
                break
        return solution
