"""Hedged least squares (Potters, Bouchaud and Sestovic, 2001), over one step.

What a level goes on to earn is fitted by C(x) + sum_k b_k(x) H_k, where x is the state before the
step and the H_k are instruments with mean zero. C is then the continuation value, and the rest is
a martingale's move: it takes most of the noise out of the fit, and later out of a price.
"""

from dataclasses import dataclass, replace

import numpy as np

from rmc_lib.learning.network import Trainer
from rmc_lib.regressions.basis import BasisSurface
from rmc_lib.regressions.radial import RadialSurface, place_bumps
from rmc_lib.support.arrays import Array, Floats, blocks
from rmc_lib.support.storable import stored
from rmc_lib.support.threads import in_threads

_MOST_COMBINATIONS = 8
_MOST_COLUMNS = 400
_MOST_ROWS = 30_000
_RIDGE = 1e-3
_BLOCK_ROWS = 4096
# Up to this many features, Gaussian bumps make the basis.
FEW_FEATURES = 4


@stored
@dataclass(frozen=True, eq=False, repr=False)
class HedgedStep:
    """`surface` gives C for each level, within the `reach` of its points. `positions`, of shape
    (combinations, instruments, basis), gives the b_k of a few combinations of the levels, and
    `loadings` (levels, combinations) turns those into each level's."""

    surface: BasisSurface
    reach: Array
    loadings: Array
    positions: Floats

    def combined_gains(self, basis: Floats, instruments: Floats) -> Floats:
        """The martingale's move for each combination, of shape (combinations, n)."""
        held = self.positions.reshape(-1, len(basis)) @ basis.astype(np.float32, copy=False)
        return np.einsum("aki,ki->ai", held.reshape(*self.positions.shape[:2], -1), instruments)

    def gains(self, points: Array, instruments: Floats) -> Array:
        """The same at points (n, features), in blocks that fit the cache."""
        out = np.empty((len(self.positions), len(points)))
        for rows in blocks(len(points), _BLOCK_ROWS // 2):
            basis = self.surface.basis(points[rows])
            out[:, rows] = self.combined_gains(basis, instruments[:, rows])
        return out


def _bumps(points: Array, n_paths: int) -> RadialSurface:
    count = max(min(12 * points.shape[1] * (1 + (n_paths > 50_000)), len(points) // 50), 1)
    sample = points[:: max(len(points) // 3000, 1)]
    kernel, centres = place_bumps(sample, count, 2, np.random.default_rng(0))
    return RadialSurface(kernel, centres, np.empty(0))


def _whitening(gram: Array, n: int) -> Array:
    """Combinations (k, basis) that are about orthonormal on n points, the smoothest first."""
    sizes, axes = np.linalg.eigh(gram)
    kept = np.flatnonzero(sizes > 1e-12 * sizes[-1])[::-1]
    return (axes[:, kept] * np.sqrt(n / (sizes[kept] + _RIDGE))).T


def _loadings(values: Array) -> Array:
    """Orthonormal combinations of the levels that carry nearly all of their variation."""
    sample = values[:, :: max(values.shape[1] // 96, 1)]
    if len(values) == 2 and not values[0].any():
        return np.array([[0.0], [1.0]])
    axes = np.linalg.svd(sample - sample.mean(axis=1, keepdims=True), full_matrices=False)[0]
    return axes[:, :_MOST_COMBINATIONS]


def _linear_positions(basis: Floats, targets: Array, instruments: Floats) -> Array:
    """Least squares on the products of the instruments with the smoothest parts of the basis."""
    n = basis.shape[1]
    whitening = _whitening(basis @ basis.T.astype(float), n)
    white = (whitening @ basis).astype(np.float32)
    rank = max(min(len(white), min(_MOST_COLUMNS, n // 30) // len(instruments)), 1)
    design = np.vstack([white, (instruments[:, None] * white[:rank]).reshape(-1, n)])
    centred = targets - targets.mean(axis=1, keepdims=True)
    unit = np.abs(centred).max() or 1.0
    moments = design @ (centred / unit).astype(np.float32).T
    gram = (design @ design.T).astype(float) + 1e-4 * n * np.eye(len(design))
    solution = unit * np.linalg.solve(gram, moments)[len(white) :]
    return solution.T.reshape(len(targets), len(instruments), rank) @ whitening[:rank]


def fit_step(
    points: Array, values: Array, instruments: Floats | None, trainer: Trainer | None
) -> tuple[HedgedStep, Array]:
    """The fit to `values` (levels, n), which lose the martingale's move in place; and C there.

    The basis is the last layer of a network if there is a `trainer`, and bumps otherwise.
    """
    n = len(points)
    loadings = _loadings(values)
    combined = loadings.T @ values
    ordered = np.sort(points[:: max(n // 10_000, 1)], axis=0)
    reach = ordered[[len(ordered) // 4000, -1 - len(ordered) // 4000]]
    surface: BasisSurface
    positions = np.zeros((len(combined), 0, 0))
    if trainer and np.ptp(reach, axis=0).any():
        surface, positions = trainer.train(points, combined[:3], instruments)
    else:
        surface = _bumps(points, n)
    parts = blocks(n, _BLOCK_ROWS)
    bases = list(in_threads(lambda rows: surface.basis(points[rows]), parts))
    if instruments is not None and (len(combined) > 1 or not positions.size):
        taken = parts[: -(-_MOST_ROWS // _BLOCK_ROWS)]
        rows = slice(taken[-1].stop)
        basis = np.hstack(bases[: len(taken)])
        positions = _linear_positions(basis, combined[:, rows], instruments[:, rows])
    step = HedgedStep(surface, reach, loadings, positions.astype(np.float32))

    def sums(block: int) -> tuple[Array, Array]:
        rows, basis = parts[block], bases[block].astype(float, copy=False)
        if instruments is not None:
            values[:, rows] -= loadings @ step.combined_gains(basis, instruments[:, rows])
        return basis @ basis.T, values[:, rows] @ basis.T

    gram, moments = (
        np.sum(part, axis=0) for part in zip(*in_threads(sums, range(len(parts))), strict=True)
    )
    constant = int(np.abs(bases[0] - 1).max(axis=1).argmin())
    coefficients = ridge_fit(gram, moments, constant)
    fitted = np.empty(values.shape)
    for rows, basis in zip(parts, bases, strict=True):
        np.matmul(coefficients, basis, out=fitted[:, rows])
    return replace(step, surface=surface.with_coefficients(coefficients)), fitted


def ridge_fit(gram: Array, moments: Array, constant: int) -> Array:
    """Coefficients (targets, basis), with a slight penalty on all but the `constant` term."""
    penalty = _RIDGE + 1e-9 * gram.diagonal()
    penalty[constant] = 1e-12
    return np.ascontiguousarray(np.linalg.solve(gram + np.diag(penalty), moments.T).T)
