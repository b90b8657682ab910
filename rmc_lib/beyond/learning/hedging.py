"""Hedged least squares (Potters, Bouchaud and Sestovic, 2001), over one step.

What a level goes on to earn is fitted by C(x) + sum_k b_k(x) H_k, where x is the state before the
step and the H_k are instruments with mean zero. C is then the continuation value, and the rest is
a martingale's move: it takes most of the noise out of the fit, and later out of a price.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.features.radial import RadialSurface, bulk_of, place_bumps, ridge_fit
from rmc_lib.beyond.learning.network import Trainer, sizes
from rmc_lib.lsmc.polynomial import BasisSurface
from rmc_lib.support import Array, Floats, blocks, in_threads, stored_as
from rmc_lib.support.arrays import thinned
from rmc_lib.support.threads import summed

# Each instrument gets this many columns, within these limits on them all, and one for a few paths.
_COLUMNS_EACH = 16
_COLUMNS = (400, 1000)
_PATHS_PER_COLUMN = 12
# A part of the basis that rests on fewer paths than this counts for less.
_FEW_PATHS = 1.0
# A coefficient is halved if its square is this many times its sampling variance.
_DOUBT = 4.0


def _whitening(basis: Array) -> Array:
    """Combinations of the basis that are about orthonormal, the smoothest first."""
    sizes, axes = np.linalg.eigh(basis @ basis.T)
    kept = np.flatnonzero(sizes > 1e-12 * sizes[-1])[::-1]
    return (axes[:, kept] * np.sqrt(basis.shape[1] / (sizes[kept] + _FEW_PATHS))).T


def fit_positions(
    basis: Floats, targets: Array, instruments: Floats, scale: Array, noise_size: Array
) -> Array:
    """The b_k in a fit of each row of `targets` by C(x) + sum_k b_k(x) H_k.

    They are coefficients on the `basis`, of shape (targets, instruments, basis). Each path's
    instruments are of the given `scale`, and its misfit counts as a share of its `noise_size`.
    """
    # 1. C has the whole basis, and the b_k its smoothest combinations. Far paths count in choosing
    # those as they do in the fit, or else not even a constant position would reach them.
    n = basis.shape[1]
    precise = basis.astype(float, copy=False) / noise_size
    columns = min(np.clip(_COLUMNS_EACH * len(instruments), *_COLUMNS), n // _PATHS_PER_COLUMN)
    rank = max(columns // len(instruments), 1)
    white = _whitening(precise) @ precise
    smoothest = _whitening(precise * scale)[:rank]

    # 2. C is taken out in full precision, since it dwarfs the moves. Its mean goes before the
    # weights come in, because the basis holds a constant exactly but not a size.
    centred = (targets - targets.mean(axis=1, keepdims=True)) / noise_size
    centred -= centred @ white.T @ white / n
    unit = np.abs(centred).max() or 1.0
    moves = (centred / unit).astype(np.float32)
    white = white.astype(np.float32)

    # 3. The rest is fitted on the instruments times the smoothest combinations.
    smooth = (smoothest @ precise).astype(np.float32)
    design = np.vstack([white, *(instruments[:, None] * smooth)])
    gram = design @ design.T + np.eye(len(design))
    moments = design @ moves.T
    solution = np.linalg.solve(gram, moments).astype(np.float32)

    # 4. Each coefficient is shrunk as far as it is lost in its own noise.
    noise = design**2 @ np.sum((moves - solution.T @ design) ** 2, axis=0) / gram.diagonal()
    penalty = _DOUBT * noise / (np.sum(solution**2, axis=1) + 1e-30)
    positions = unit * np.linalg.solve(gram + np.diag(penalty), moments)[len(white) :]
    return positions.T.reshape(len(targets), len(instruments), -1) @ smoothest


_MOST_COMBINATIONS = 8
# A bump's coefficient has a further penalty of this over the number of paths.
_RIDGE = 30
# No bump is centred among this many outermost paths: it would fit their noise.
_OUTERMOST = 20
# Positions are trusted where this many paths for each instrument lie further out.
_PATHS_PER_TERM = 5
# Values are trusted where this many paths lie further out.
_STRAYS = 100
_BLOCK_ROWS = 4096
_BLOCK_NUMBERS = 200_000
# Up to this many features, Gaussian bumps make the basis.
FEW_FEATURES = 4


@stored_as("HedgedStep")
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

    def gains(self, points: Array, instruments: Floats) -> Array:
        """The martingale's move for each combination, of shape (combinations, n)."""
        points = points.clip(*self.core)
        out = np.empty((len(self.positions), len(points)))
        for rows in blocks(len(points), _BLOCK_ROWS // 2):
            out[:, rows] = self.gains_on(self.surface.basis(points[rows]), instruments[:, rows])
        return out

    def gains_on(self, basis: Floats, instruments: Floats) -> Floats:
        """The same from the surface's `basis`, wherever its points lie."""
        held = self.positions.reshape(-1, len(basis)) @ basis.astype(np.float32, copy=False)
        return np.einsum("aki,ki->ai", held.reshape(*self.positions.shape[:2], -1), instruments)


class Sites(NamedTuple):
    """The `points` (n, features) before a step, and the `stretch` of bumps along each feature.

    A path's noise grows with its `size`, so its misfit counts as a share of that.
    """

    points: Array
    size: Array
    stretch: Array


class Guide(NamedTuple):
    """The next date's fitted `values` after a move from the first of a step's points.

    They have none of the later noise of what paths realise, which would build up in the positions.
    """

    values: Array
    instruments: Floats | None


def _bumps(points: Array, stretch: Array, levels: bool) -> RadialSurface:
    n, n_features = points.shape
    count = min(24 * n_features, math.ceil(math.sqrt(n * n_features) / 5))
    # With levels, an upper bound is only as tight as these values are good. One feature is the
    # payoff, so with three the state has two directions.
    if levels and n_features > 2:
        count += count // 2
    sample = bulk_of(points, 1500)
    tail = min(_OUTERMOST / n, 0.02)
    sample = sample.clip(*np.quantile(sample, [tail, 1 - tail], axis=0))
    kernel, centres = place_bumps(sample, count, 2, np.random.default_rng(0), stretch)
    return RadialSurface(kernel, centres, np.empty(0))


def _loadings(values: Array) -> Array:
    """Orthonormal combinations of the levels that carry nearly all of their variation."""
    if len(values) == 2 and not values[0].any():
        return np.array([[0.0], [1.0]])
    sample = thinned(values.T, 40).T
    centred = sample - sample.mean(axis=1, keepdims=True)
    leading = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :_MOST_COMBINATIONS]
    return np.linalg.qr(centred @ leading)[0]


def _ranges(points: Array, n_instruments: int, n_guides: int) -> tuple[Array, Array]:
    """A step's `reach`, which leaves out only strays, and its narrower `core`."""
    sample = thinned(points, 10_000)
    strays = np.clip(_STRAYS / len(points), 1 / 4000, 0.005)
    tail = np.clip(_PATHS_PER_TERM * n_instruments / n_guides, 1 / 4000, 0.02)
    ends = np.quantile(sample, [strays, 1 - strays, tail, 1 - tail], axis=0)
    return ends[:2], ends[2:]


def _fit_continuation(
    step: HedgedStep, points: Array, size: Array, values: Array, terms: Floats | None, trained: bool
) -> tuple[Array, Array]:
    """C's coefficients and its values at the points. The `values` lose the martingale's move.

    The `terms` are the instruments' values. Positions that were `trained` on these very points need
    not be held at the edge of the core, which would leave the outermost values all their noise.
    """
    parts = blocks(len(points), int(np.clip(_BLOCK_NUMBERS // len(values), 256, _BLOCK_ROWS)))
    bases = list(in_threads(lambda rows: step.surface.basis(points[rows]), parts))
    fitted = np.empty(values.shape)
    held = (points != points.clip(*step.core)).any(axis=1) & (not trained)

    def hedged_sums(block: int) -> tuple[Array, Array]:
        rows = parts[block]
        basis = bases[block]
        if terms is not None:
            gains = step.gains_on(basis, terms[:, rows])
            far = rows.start + np.flatnonzero(held[rows])
            gains[:, held[rows]] = step.gains(points[far], terms[:, far])
            values[:, rows] -= step.loadings @ gains
        weighted = np.divide(basis, size[rows], dtype=float)
        return weighted @ weighted.T, values[:, rows] / size[rows] @ weighted.T

    def fill(block: int) -> None:
        np.matmul(coefficients, bases[block], out=fitted[:, parts[block]])

    gram, moments = summed(hedged_sums, range(len(parts)))
    # Any bumps come before the basis's row of ones.
    constant = len(getattr(step.surface, "centres", ()))
    coefficients = ridge_fit(gram, moments, constant, _RIDGE / len(points))
    list(in_threads(fill, range(len(parts))))
    return coefficients, fitted


def fit_step(
    sites: Sites, values: Array, instruments: Floats | None, guide: Guide, trainer: Trainer | None
) -> tuple[HedgedStep, Array]:
    """The fit to `values` (levels, n), which lose the martingale's move in place; and C there."""
    points, noise_size, stretch = sites
    n_guides = guide.values.shape[1]
    reach, core = _ranges(points, 0 if instruments is None else len(instruments), n_guides)

    # 1. A few combinations of the levels stand for them all.
    loadings = _loadings(guide.values)
    levels = loadings.shape[1] > 1

    # 2. The basis: bumps, or the last layer of a network, which learns positions as it trains.
    surface: BasisSurface
    if trainer and np.ptp(reach, axis=0).any():
        surface, positions = trainer.train_values(points, loadings.T[:3] @ values, instruments)
        noise_size = sizes(points, surface.usual)  # The instruments keep the `size` of the sites.
        surface = replace(surface, plane=levels)
    else:
        surface = _bumps(points, stretch, levels)
        positions = np.zeros((loadings.shape[1], 0, 0))

    # 3. The positions b_k. A network's own serve only where there is a single combination.
    trained = not levels and positions.size > 0
    if guide.instruments is not None and not trained:
        basis = surface.basis(points[:n_guides])
        targets = loadings.T @ guide.values
        scale = sites.size[:n_guides]
        positions = fit_positions(basis, targets, guide.instruments, scale, noise_size[:n_guides])
    step = HedgedStep(surface, reach, core, loadings, positions.astype(np.float32))

    # 4. The continuation value C, by least squares on what the martingale leaves.
    coefficients, fitted = _fit_continuation(step, points, noise_size, values, instruments, trained)
    return replace(step, surface=surface.with_coefficients(coefficients)), fitted
