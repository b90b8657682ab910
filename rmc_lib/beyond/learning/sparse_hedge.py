"""Hedged regression on few paths: a Gaussian process prior on the value and on each position.

The values after a step are fitted by C(x) + sum_k b_k(x) H_k, as in hedging.py. That has hundreds
of coefficients, which is too many for plain least squares on a thousand paths. So each function
gets a smooth prior, and the size of each prior is set by maximising the marginal likelihood
(MacKay, 1992). A position that the paths do not support then shrinks to zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack

from rmc_lib.beyond.features.radial import bulk_of
from rmc_lib.beyond.features.spread import far_apart
from rmc_lib.kriging.kernels import Matern52
from rmc_lib.support import Array, Floats, Generator, Indices, blocks
from rmc_lib.support.arrays import spread

_CENTRES = 100
# The kernel's length along the first feature, in standard deviations. Later ones get longer ones.
_LENGTH = 3.0
# The positions get this many coefficients in all: those with the largest prior variance.
_COLUMNS = 300
# Few paths support fewer of both, which is also quicker.
_PATHS_PER_CENTRE = 15
_PATHS_PER_COLUMN = 5
_FEWEST = 30
_ROUNDS = 3
# The coefficients are fitted on at most this many paths.
_MOST_PATHS = 20_000
_BLOCK_ROWS = 4096


def smooth_basis(points: Array, rng: Generator) -> Array:
    """Functions at the points, of shape (functions, n), that are orthogonal over them.

    Independent standard normal weights on them give a Matérn process plus a plane. They come in
    falling order of size, which is also that of their smoothness.
    """
    lengths = _LENGTH * spread(points) * np.sqrt(1 + np.arange(points.shape[1]) / 2)
    scaled = (points - points.mean(axis=0)) / lengths
    bulk = bulk_of(scaled, 2000)

    # Nyström's approximation of the process, from its values at a few centres.
    kernel = Matern52(1.0)
    n_centres = np.clip(len(points) // _PATHS_PER_CENTRE, _FEWEST, _CENTRES)
    centres = bulk[far_apart(bulk, n_centres, rng)]
    sizes, axes = _principal(kernel.matrix(centres, centres))
    process = (axes / np.sqrt(sizes)).T @ kernel.matrix(centres, scaled)

    functions = np.vstack([process, scaled.T, np.ones(len(points))])
    return _principal(functions @ functions.T)[1].T @ functions


def _principal(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues that are not lost in rounding, the largest first, and their vectors."""
    sizes, axes = np.linalg.eigh(matrix)
    kept = np.flatnonzero(sizes > 1e-10 * sizes[-1])[::-1]
    return sizes[kept], axes[:, kept]


def _rough_sizes(basis: Array, instruments: Floats, target: Array) -> tuple[Array, float]:
    """Each position's mean square and the noise's, from a few functions and one term at a time."""
    n = len(target)
    orthonormal = basis / np.sqrt(np.mean(basis**2, axis=1, keepdims=True))
    left = target - (orthonormal[:20] @ target / n) @ orthonormal[:20]
    smoothest = orthonormal[:6]
    sizes = []
    for instrument in instruments:
        position = smoothest @ (instrument * left) / (instrument @ instrument + len(smoothest))
        left = left - instrument * (position @ smoothest)
        sizes.append(position @ position)
    noise = float(left.var()) + 1e-12
    return np.array(sizes) + noise / n, noise


@dataclass(frozen=True, eq=False)
class _Design:
    """The `basis` for C, then the products of its `functions` with the instruments `terms`."""

    basis: Array
    instruments: Floats
    functions: Indices
    terms: Indices

    def products(self, rows: slice) -> Array:
        return self.basis[self.functions, rows] * self.instruments[self.terms, rows]

    def normal_equations(self, targets: Array, weights: Array) -> tuple[Array, Array]:
        """On the first paths, for which there are `targets`."""
        size = len(self.basis) + len(self.terms)
        gram = np.zeros((size, size))
        moments = np.zeros((size, len(targets)))
        for rows in blocks(targets.shape[1], _BLOCK_ROWS):
            columns = np.vstack([self.basis[:, rows], self.products(rows)]) * weights[rows]
            gram += columns @ columns.T
            moments += columns @ (targets[:, rows] * weights[rows]).T
        return gram, moments


def _factor(gram: Array, penalties: Array) -> Array:
    floor = 1e-11 * gram.diagonal().max()
    return np.linalg.cholesky(gram + np.diag(penalties + floor))


def _likeliest_penalties(
    gram: Array, moments: Array, target: Array, groups: Indices, penalties: Array
) -> Array:
    """Ridge penalties, one for each group of coefficients, by MacKay's fixed-point iteration."""
    squares = target @ target
    for _ in range(_ROUNDS):
        factor = _factor(gram, penalties)
        weights = cho_solve((factor, True), moments)
        inverse = lapack.dtrtri(factor, lower=True)[0]

        # The share of each coefficient that the data determine, and not the prior.
        determined = np.maximum(1 - penalties * np.sum(inverse**2, axis=0), 0)
        misfit = squares - 2 * weights @ moments + weights @ gram @ weights
        noise = max(misfit, 1e-10 * squares) / max(len(target) - determined.sum(), 1)
        sizes = np.bincount(groups, weights**2) + 1e-12
        variances = sizes / (np.bincount(groups, determined) + 1e-3)
        penalties = noise / variances[groups]
    return penalties


class HedgedFit(NamedTuple):
    """For each level and path: the `continuation` value C, and the `martingale`'s move."""

    continuation: Array
    martingale: Array


def fit_hedge(basis: Array, instruments: Floats, values: Array, size: Array) -> HedgedFit:
    """Split `values` (levels, n) into C and a martingale's move, leaving only a small residual.

    `basis` is from `smooth_basis`, and `instruments` (k, n) have mean zero given the state. Each
    path's misfit counts as a share of its `size`.
    """
    means = values.mean(axis=1, keepdims=True)
    unit = float((values - means).std(axis=1).max())
    if unit <= 1e-12 * np.abs(means).max():
        return HedgedFit(values.copy(), np.zeros(values.shape))
    n = min(values.shape[1], _MOST_PATHS)
    targets = (values[:, :n] - means) / unit
    weights = 1 / size[:n]

    # 1. All the levels share the priors that suit the one whose values vary most.
    leading = int(targets.std(axis=1).argmax())
    sizes, noise = _rough_sizes(basis[:, :n], instruments[:, :n], targets[leading])
    prior = np.outer(sizes, np.mean(basis**2, axis=1))
    n_columns = np.clip(n // _PATHS_PER_COLUMN, _FEWEST, _COLUMNS)
    terms, functions = np.unravel_index(np.argsort(-prior.ravel())[:n_columns], prior.shape)
    design = _Design(basis, instruments, functions, terms)
    gram, moments = design.normal_equations(targets, weights)

    # 2. C's coefficients are one group, and each position's another.
    groups = np.append(np.zeros(len(basis), dtype=int), terms + 1)
    first_guess = noise / (3 * np.append(1.0, sizes)[groups])
    weighted = targets[leading] * weights
    penalties = _likeliest_penalties(gram, moments[:, leading], weighted, groups, first_guess)

    # 3. The posterior means.
    coefficients = unit * cho_solve((_factor(gram, penalties), True), moments).T
    of_value, of_positions = np.split(coefficients, [len(basis)], axis=1)
    parts = blocks(values.shape[1], _BLOCK_ROWS)
    martingale = np.hstack([of_positions @ design.products(rows) for rows in parts])
    return HedgedFit(means + of_value @ basis, martingale)
