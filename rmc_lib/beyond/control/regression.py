"""Least squares on products of a basis in the state and Hermite polynomials in the shocks."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from rmc_lib.beyond.control.hermite import CONSTANT, hermite
from rmc_lib.beyond.control.variate import Positions
from rmc_lib.support import Array, Floats, blocks, in_threads

Result = TypeVar("Result")

_RIDGE = 0.002
# Several factors have many terms, and the high ones are mostly noise where the pilots are thin. So
# their penalty grows by this factor with each degree.
_PER_DEGREE = 30
_ITERATIONS = 16
# The iteration ends once two steps remove less than this share of the squared residual.
_LEAST_GAIN = 0.04
_BLOCK_ROWS = 1250
_WORTH_THREADS = 400_000


class Regression:
    """One step's pilot paths, held in blocks of single precision that fit the cache."""

    def __init__(
        self, blank: Positions, points: Array, factors: Array, returns: Array | None = None
    ) -> None:
        self.points = points
        self._rows = blocks(len(points), _BLOCK_ROWS)
        with_constant = np.vstack([CONSTANT, blank.terms])
        self._shared = len(points) * len(blank.centres) > _WORTH_THREADS
        degrees = with_constant[:, [1, 3]].sum(axis=1, keepdims=True)
        per_degree = _PER_DEGREE if factors.shape[1] > 1 else 1
        self._ridges = _RIDGE * per_degree ** (degrees - 1).clip(0)
        # Each term's variance is 1, but for any returns, which make the last one and may be still.
        self._variances = np.ones(degrees.shape)
        if returns is not None:
            self._variances[-1] = returns.var() + 1e-4

        def made(block: int) -> tuple[Floats, Floats, Array]:
            rows = self._rows[block]
            basis = blank.basis(points[rows])
            extras = None if returns is None else returns[rows].T
            terms = hermite(factors[rows], with_constant, extras)
            return basis.astype(np.float32), terms, basis @ basis.T

        self._bases, self._terms, grams = zip(*self._each(made), strict=True)
        self._eigenvalues, self._eigenvectors = np.linalg.eigh(sum(grams))

    def _each(self, work: Callable[[int], Result]) -> list[Result]:
        """The work on each block, in order. Two threads share the blocks if they are many."""
        shares = np.array_split(np.arange(len(self._rows)), 1 + self._shared)
        done = in_threads(lambda share: [work(block) for block in share], shares)
        return [result for share in done for result in share]

    def _in_single_precision(
        self, values: Array, work: Callable[[int, Floats], Floats]
    ) -> list[Array]:
        """Work that is linear in `values`, on a copy that single precision can hold."""
        unit = float(np.abs(values).max()) or 1.0
        single = (values / unit).astype(np.float32)
        return self._each(lambda block: unit * work(block, single).astype(float))

    def _ridge_solve(self, moments: Array, ridges: Array | float) -> Array:
        """Each row of `moments`, times the inverse of the basis's Gram matrix plus its ridge."""
        return (moments @ self._eigenvectors / (self._eigenvalues + ridges)) @ self._eigenvectors.T

    def _predicted(self, block: int, coefficients: Floats) -> Floats:
        return np.einsum("ki,ki->i", coefficients @ self._bases[block], self._terms[block])

    def on_basis(self, targets: Array) -> Array:
        """Coefficients on the basis alone, a row for each row of `targets`."""
        moments = self._in_single_precision(
            targets, lambda i, y: self._bases[i] @ y[:, self._rows[i]].T
        )
        return self._ridge_solve(np.sum(moments, axis=0).T, _RIDGE)

    def at_points(self, coefficients: Array) -> Array:
        """The functions with those coefficients."""
        return np.hstack(self._in_single_precision(coefficients, lambda i, c: c @ self._bases[i]))

    def fitted(self, solution: Array) -> Array:
        """What a result of `solve` gives for each path."""
        return np.concatenate(self._in_single_precision(solution, self._predicted))

    def _moments(self, block: int, values: Floats) -> Floats:
        return (self._terms[block] * values) @ self._bases[block].T

    def _design_times(self, values: Array) -> Array:
        """The transposed design matrix times a value for each path."""

        def on_block(block: int, single: Floats) -> Floats:
            return self._moments(block, single[self._rows[block]])

        return cast(Array, sum(self._in_single_precision(values, on_block)))

    def _gram_times(self, coefficients: Array) -> Array:
        """The design's Gram matrix times coefficients, without forming that matrix."""

        def on_block(block: int, single: Floats) -> Floats:
            return self._moments(block, self._predicted(block, single))

        return cast(Array, sum(self._in_single_precision(coefficients, on_block)))

    def solve(self, target: Array, guess: Array | None = None) -> Array:
        """Ridge coefficients with a row for the constant, and one for each Hermite term.

        The terms are orthonormal in expectation, so the normal equations A x = b are nearly one
        small Gram matrix repeated. Conjugate gradients with that as preconditioner need few steps,
        and fewer from a `guess` of each row's function at the points.
        """
        x = np.zeros((len(self._terms[0]), len(self._bases[0])))
        unexplained = target
        if guess is not None:
            x[1:] = self.on_basis(guess[1:])
            unexplained = target - self.fitted(x)
        x[:1] = self.on_basis(unexplained[None])
        unexplained = unexplained - self.at_points(x[:1])[0]
        ridge = self._ridges * self._variances

        # The names are those of Nocedal and Wright's Algorithm 5.3, with r = b - A x.
        r = -ridge * x + self._design_times(unexplained)
        p = np.zeros_like(x)
        previous_ry = 1.0
        gains = []
        for _ in range(_ITERATIONS):
            y = self._ridge_solve(r, self._ridges) / self._variances
            ry = np.vdot(r, y)
            if ry <= 1e-24 * (target @ target):
                break
            beta = ry / previous_ry
            p = y + beta * p
            Ap = self._gram_times(p) + ridge * p
            alpha = ry / np.vdot(p, Ap)
            x += alpha * p
            r -= alpha * Ap
            previous_ry = ry

            # Each step lowers the sum of squares by this much.
            gains.append(alpha * ry)
            squares_left = unexplained @ unexplained - sum(gains)
            if len(gains) > 1 and sum(gains[-2:]) < _LEAST_GAIN * squares_left:
                break
        return x
