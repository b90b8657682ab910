"""Gaussian radial basis functions (bumps) and a linear term: a basis that needs no tuning."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from rmc_lib.beyond.features.spread import far_apart
from rmc_lib.kriging.emulator import Emulator, training_data
from rmc_lib.kriging.kernels import Gaussian
from rmc_lib.lsmc.polynomial import BasisSurface
from rmc_lib.support import Array, ArrayLike, Generator, blocks, checks, in_threads, stored_as
from rmc_lib.support.arrays import spread, thinned
from rmc_lib.support.threads import summed

_BLOCK_ROWS = 4096
# A point is far out beyond this many times the range of the middle four fifths.
_FAR = 2
_PENALTIES = np.logspace(-4, 5, 19)


def _distinct(points: Array) -> list[Array]:
    """Each column's values without repeats, so that a payoff's many zeros do not set its scale."""
    return [np.unique(column) for column in points.T]


def remoteness(points: Array) -> Array:
    """1 for most points, and in proportion to its distance for one in a heavy tail."""
    columns = _distinct(thinned(points, 4000))
    low, middle, high = np.transpose([np.quantile(column, [0.1, 0.5, 0.9]) for column in columns])
    far = _FAR * np.where(low < high, high - low, np.inf)
    return reduce(np.maximum, (np.abs(points - middle) / far).T, np.ones(len(points)))


def bulk_of(points: Array, n: int) -> Array:
    """About `n` of the points, less any in a heavy tail, such as that of a call's payoff.

    Basis functions that reached there would be too wide for the rest, so the linear term serves.
    """
    sample = thinned(points, n)
    near = remoteness(sample) == 1
    if near.mean() > 0.5:
        return sample[near]
    return sample


def place_bumps(
    sample: Array, n: int, width: float, rng: Generator, stretch: Array | float = 1.0
) -> tuple[Gaussian, Array]:
    """A kernel that is `width` times as wide as the gaps between up to `n` centres, and those."""
    # Later features tend to matter less, so they get longer lengths.
    spreads = np.array([spread(column) for column in _distinct(sample)])
    scale = spreads * np.maximum(stretch, (1 + 0.5 * np.arange(sample.shape[1])) ** 0.5)
    centres = sample[far_apart(sample / scale, n, rng)]
    gaps = np.linalg.norm((centres[:, None] - centres) / scale, axis=2)
    gap = np.sort(gaps, axis=1)[:, min(2, len(centres) - 1)].mean() or 1.0
    return Gaussian(width * gap * scale), centres


def bump_basis(kernel: Gaussian, centres: Array, points: Array) -> Array:
    """The bumps, a constant and the scaled coordinates, of shape (centres + 1 + dim, n)."""
    out = np.empty((len(centres) + 1 + points.shape[1], len(points)))
    n = len(centres)
    kernel.fill(centres, np.ones(n), points, out[:n])
    out[n] = 1.0
    out[n + 1 :] = points.T
    out[n + 1 :] -= centres[0][:, None]
    out[n + 1 :] /= kernel.length_scales[:, None]
    return out


@stored_as("RadialSurface")
@dataclass(frozen=True, eq=False, repr=False)
class RadialSurface(BasisSurface):
    """`coefficients` has a row for each function that was fitted on the `bump_basis`."""

    kernel: Gaussian
    centres: Array
    coefficients: Array

    def __repr__(self) -> str:
        return f"RadialSurface({len(self.centres)} centres)"

    def predict(self, points: ArrayLike) -> Array:
        return super().predict(checks.points("points", points, self.centres.shape[1]))

    def basis(self, points: Array) -> Array:
        return bump_basis(self.kernel, self.centres, points)


@dataclass(frozen=True)
class RadialBasis(Emulator):
    """Ridge regression on Gaussian radial basis functions and a linear term.

    The penalty is chosen by generalised cross-validation.

    Parameters
    ----------
    n_centres : int, optional
        The number of radial basis functions; by default 20 for each coordinate, up to 120.
    """

    n_centres: int | None = None

    def __post_init__(self) -> None:
        checks.field(self, "n_centres", checks.site_count)

    def fit(
        self, sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None
    ) -> RadialSurface:
        x, y, _ = training_data(sites, values)
        return self.fit_columns(x, y[None])[0]

    def fit_columns(self, sites: Array, targets: Array) -> tuple[RadialSurface, Array]:
        """Fit all rows of `targets` (k, n) at `sites`; return one surface and its values."""
        n, dim = checks.finite("sites", sites).shape
        count = max(min(self.n_centres or min(20 * dim, 120), n // 10), 1)
        sample = bulk_of(sites, 4000)
        kernel, centres = place_bumps(sample, count, 2, np.random.default_rng(0))
        means = targets.mean(axis=1, keepdims=True)
        size = remoteness(sites)  # A far site's misfit would swamp those of all the rest.
        parts = blocks(n, _BLOCK_ROWS)
        bases = list(in_threads(lambda rows: bump_basis(kernel, centres, sites[rows]), parts))

        def sums(block: int) -> tuple[Array, Array, Array]:
            rows = parts[block]
            basis = bases[block] / size[rows]
            y = (targets[:, rows] - means) / size[rows]
            return basis @ basis.T, y @ basis.T, np.einsum("ki,ki->k", y, y)

        gram, moments, squares = summed(sums, range(len(parts)))
        penalties = _cross_validated(gram, moments.T, squares, n, len(centres))
        coefficients = np.empty(moments.shape)
        for penalty in np.unique(penalties):
            own = penalties == penalty
            coefficients[own] = ridge_fit(gram, moments[own], len(centres), penalty, on_all=1e-9)
        coefficients[:, len(centres)] += means[:, 0]
        fitted = np.hstack(list(in_threads(lambda basis: coefficients @ basis, bases)))
        return RadialSurface(kernel, centres, coefficients), fitted


def ridge_fit(
    gram: Array, moments: Array, constant: int = 0, on_bumps: float = 0.0, on_all: float = 1e-3
) -> Array:
    """Ridge coefficients (targets, terms), from the normal equations.

    Every term but the `constant` has the penalty `on_all`. Those before it add `on_bumps`.
    """
    penalty = on_all + 1e-9 * gram.diagonal()
    penalty[:constant] += on_bumps
    penalty[constant] = 1e-12
    return np.ascontiguousarray(np.linalg.solve(gram + np.diag(penalty), moments.T).T)


def _cross_validated(gram: Array, moments: Array, squares: Array, n: int, bumps: int) -> Array:
    """For each target, the penalty on the first `bumps` terms with the best GCV score."""
    # Take the plane out of the bumps and the targets.
    inverse = np.linalg.pinv(gram[bumps:, bumps:], 1e-11, hermitian=True)
    plane = inverse @ moments[bumps:]
    overlap = inverse @ gram[bumps:, :bumps]
    sizes, axes = np.linalg.eigh(gram[:bumps, :bumps] - gram[:bumps, bumps:] @ overlap)
    along = axes.T @ (moments[:bumps] - overlap.T @ moments[bumps:])

    # Along those axes, each penalty only shrinks the fit.
    shrink = 1 / (sizes.clip(0) + _PENALTIES[:, None])
    by_plane = np.sum(plane * moments[bumps:], axis=0)
    explained = (2 * shrink - sizes * shrink**2) @ along**2 + by_plane

    # A degree of freedom counts 1.4 times, since plain GCV smooths too little.
    freedom = np.maximum(n - len(plane) - 1.4 * shrink @ sizes.clip(0), 1e-3)
    scores = (squares - explained).clip(1e-12 * squares) / freedom[:, None] ** 2
    return _PENALTIES[scores.argmin(axis=0)]
