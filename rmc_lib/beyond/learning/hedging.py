"""Hedged least squares (Potters, Bouchaud and Sestovic, 2001), over one step.

What a level goes on to earn is fitted by C(x) + sum_k b_k(x) H_k, where x is the state before the
step and the H_k are instruments with mean zero. C is then the continuation value, and the rest is
a martingale's move: it takes most of the noise out of the fit, and later out of a price.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rmc_lib.beyond.features.radial import RadialSurface, place_bumps
from rmc_lib.beyond.learning.network import Trainer
from rmc_lib.lsmc.polynomial import BasisSurface
from rmc_lib.support.arrays import Array, Floats, blocks
from rmc_lib.support.records import stored
from rmc_lib.support.threads import in_threads

_MOST_COMBINATIONS = 8
_MOST_COLUMNS = 400
# The penalty on a bump's coefficient is this over the number of paths, and at least the next.
_RIDGE = 30
_LEAST_RIDGE = 1e-3
# No bump is centred among this many outermost paths: it would fit their noise.
_OUTERMOST = 20
# Positions are trusted where this many paths for each instrument lie further out.
_PATHS_PER_TERM = 5
# A part of the basis that rests on fewer paths than this counts for less.
_FEW_PATHS = 1.0
_BLOCK_ROWS = 4096
_BLOCK_NUMBERS = 200_000
# Up to this many features, Gaussian bumps make the basis.
FEW_FEATURES = 4


@stored
@dataclass(frozen=True, eq=False, repr=False)
class HedgedStep:
    """`surface` gives C for each level, within the `reach` of its points. `positions`, of shape
    (combinations, instruments, basis), gives the b_k of a few combinations of the levels, and
    `loadings` (levels, combinations) turns those into each level's. The positions are held at the
    edge of the `core`, beyond which too few paths went to fit them."""

    surface: BasisSurface
    reach: Array
    core: Array
    loadings: Array
    positions: Floats

    def combined_gains(self, basis: Floats, instruments: Floats) -> Floats:
        """The martingale's move for each combination, of shape (combinations, n)."""
        held = self.positions.reshape(-1, len(basis)) @ basis.astype(np.float32, copy=False)
        return np.einsum("aki,ki->ai", held.reshape(*self.positions.shape[:2], -1), instruments)

    def gains(self, points: Array, instruments: Floats) -> Array:
        """The same at points (n, features), whose positions are read within the core."""
        points = points.clip(*self.core)
        out = np.empty((len(self.positions), len(points)))
        for rows in blocks(len(points), _BLOCK_ROWS // 2):
            basis = self.surface.basis(points[rows])
            out[:, rows] = self.combined_gains(basis, instruments[:, rows])
        return out


def _bumps(points: Array) -> RadialSurface:
    n, n_features = points.shape
    count = min(24 * n_features, math.ceil(math.sqrt(n * n_features) / 5))
    sample = points[:: max(n // 1500, 1)]
    tail = min(_OUTERMOST / n, 0.02)
    sample = sample.clip(*np.quantile(sample, [tail, 1 - tail], axis=0))
    kernel, centres = place_bumps(sample, count, 2, np.random.default_rng(0))
    return RadialSurface(kernel, centres, np.empty(0))


def _whitening(gram: Array, n: int) -> Array:
    """Combinations (k, basis) that are about orthonormal on n points, the smoothest first."""
    sizes, axes = np.linalg.eigh(gram)
    kept = np.flatnonzero(sizes > 1e-12 * sizes[-1])[::-1]
    return (axes[:, kept] * np.sqrt(n / (sizes[kept] + _FEW_PATHS))).T


def _loadings(values: Array) -> Array:
    """Orthonormal combinations of the levels that carry nearly all of their variation."""
    sample = values[:, :: max(values.shape[1] // 40, 1)]
    if len(values) == 2 and not values[0].any():
        return np.array([[0.0], [1.0]])
    centred = sample - sample.mean(axis=1, keepdims=True)
    leading = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :_MOST_COMBINATIONS]
    return np.linalg.qr(centred @ leading)[0]


def _constant(basis: Floats) -> int:
    """The row that is all ones."""
    return int(np.abs(basis[:, :256] - 1).max(axis=1).argmin())


def _linear_positions(basis: Floats, targets: Array, instruments: Floats) -> Array:
    """Least squares on the products of the instruments with the smoothest parts of the basis."""
    n = basis.shape[1]
    precise = basis.astype(float, copy=False)
    gram = precise @ precise.T
    whitening = _whitening(gram, n)
    white = (whitening @ basis).astype(np.float32)
    rank = max(min(len(white), min(_MOST_COLUMNS, n // 12) // len(instruments)), 1)
    design = np.vstack([white, (instruments[:, None] * white[:rank]).reshape(-1, n)])
    # The level is taken out first, in full precision: it dwarfs the moves.
    centred = targets - ridge_fit(gram, targets @ precise.T, _constant(basis)) @ precise
    unit = np.abs(centred).max() or 1.0
    moments = design @ (centred / unit).astype(np.float32).T
    gram = (design @ design.T).astype(float) + np.eye(len(design))
    solution = unit * np.linalg.solve(gram, moments)[len(white) :]
    return solution.T.reshape(len(targets), len(instruments), rank) @ whitening[:rank]


def fit_step(
    points: Array, values: Array, guide: Array, instruments: Floats | None, trainer: Trainer | None
) -> tuple[HedgedStep, Array]:
    """The fit to `values` (levels, n), which lose the martingale's move in place; and C there.

    The basis is the last layer of a network if there is a `trainer`, and bumps otherwise. The
    `guide` is the next date's fitted value on the first of the paths. It has none of the later
    noise of the `values`, which would build up in the positions over many dates.
    """
    n = len(points)
    loadings = _loadings(guide)
    ordered = np.sort(points[:: max(n // 10_000, 1)], axis=0)
    reach = ordered[[len(ordered) // 4000, -1 - len(ordered) // 4000]]
    n_terms = 0 if instruments is None else len(instruments)
    tail = np.clip(_PATHS_PER_TERM * n_terms / guide.shape[1], 1 / 4000, 0.02)
    core = np.quantile(ordered, [tail, 1 - tail], axis=0)
    surface: BasisSurface
    positions = np.zeros((loadings.shape[1], 0, 0))
    if trainer and np.ptp(reach, axis=0).any():
        surface, positions = trainer.train(points, loadings.T[:3] @ values, instruments)
    else:
        surface = _bumps(points)
    parts = blocks(n, int(np.clip(_BLOCK_NUMBERS // len(values), 256, _BLOCK_ROWS)))
    bases = list(in_threads(lambda rows: surface.basis(points[rows]), parts))
    if instruments is not None and (loadings.shape[1] > 1 or not positions.size):
        first = slice(guide.shape[1])
        basis = surface.basis(points[first])
        positions = _linear_positions(basis, loadings.T @ guide, instruments[:, first])
    step = HedgedStep(surface, reach, core, loadings, positions.astype(np.float32))

    def sums(block: int) -> tuple[Array, Array]:
        rows, basis = parts[block], bases[block].astype(float, copy=False)
        if instruments is not None:
            values[:, rows] -= loadings @ step.combined_gains(basis, instruments[:, rows])
        return basis @ basis.T, values[:, rows] @ basis.T

    gram, moments = (
        np.sum(part, axis=0) for part in zip(*in_threads(sums, range(len(parts))), strict=True)
    )
    coefficients = ridge_fit(gram, moments, _constant(bases[0]))
    fitted = np.empty(values.shape)

    def fill(block: int) -> None:
        np.matmul(coefficients, bases[block], out=fitted[:, parts[block]])

    list(in_threads(fill, range(len(parts))))
    return replace(step, surface=surface.with_coefficients(coefficients)), fitted


def ridge_fit(gram: Array, moments: Array, constant: int) -> Array:
    """Coefficients (targets, basis). The terms before the `constant` bear most of the penalty."""
    penalty = _LEAST_RIDGE + 1e-9 * gram.diagonal()
    penalty[:constant] += _RIDGE / gram[constant, constant]
    penalty[constant] = 1e-12
    return np.ascontiguousarray(np.linalg.solve(gram + np.diag(penalty), moments.T).T)
