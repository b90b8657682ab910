"""Stationary covariance kernels with a length for each coordinate."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from rmc_lib.emulators import kernel_loops as loops
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign, blocks
from rmc_lib.support.lanes import DOUBLES
from rmc_lib.support.parts import stored
from rmc_lib.support.threads import in_threads

_ENTRIES_PER_TASK = 6_000_000


@dataclass(frozen=True, eq=False)
class Kernel:
    """variance * k(r), where r is the norm of (x - x') / lengths.

    Give `lengths`, one number or one per coordinate, for a fixed kernel. Leave them out to have
    them and the variance fitted. With `product`, the kernel is the product of one-dimensional
    ones, as in DiceKriging; otherwise r is Euclidean, as in the paper's formulas.
    """

    lengths: Any = None
    variance: float = 1.0
    product: bool = False

    _unit: ClassVar[float]
    _quadratic: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        if self.lengths is not None:
            assign(self, lengths=checks.vector("lengths", self.lengths, 0, strict=True))
        assign(self, variance=checks.positive("variance", self.variance))

    @cached_property
    def _form(self) -> tuple[int, float]:
        return loops.PRODUCT if self.product else loops.EUCLIDEAN, self._quadratic

    @cached_property
    def _scales(self) -> dict[int, Array]:
        return {}

    def _scale(self, dim: int) -> Array:
        if dim not in self._scales:
            if self.lengths is None or len(self.lengths) not in (1, dim):
                raise ValueError(
                    f"lengths must be one number or {dim}, got {checks.shown(self.lengths)}"
                )
            self._scales[dim] = self._unit / self.lengths * np.ones(dim)
        return self._scales[dim]

    def fill(self, sites: Array, weights: Array, points: Array, out: Array) -> Array:
        """Weights times correlations, into `out`: a row for each site, or one for their sum."""
        if points.shape[1] != sites.shape[1]:
            raise ValueError(
                f"points must have {sites.shape[1]} coordinates, got {points.shape[1]}"
            )
        scale, work = self._scale(sites.shape[1]), np.empty(sites.shape, out.dtype)
        loops.entries(*self._form, scale, sites, weights, points, work, out)
        return out

    def matrix(self, sites: Array, points: Array) -> Array:
        """The covariances, of shape (sites, points)."""
        out = np.empty((len(sites), len(points)))
        return self.fill(sites, np.full(len(sites), self.variance), points, out)

    def correlation_sum(self, sites: Array, weights: Array, points: Array) -> Array:
        """At each point, the weighted sum of its correlations with the sites. Stores no matrix.

        It is worked out in the precision of the weights.
        """
        out = np.empty((1, len(points)), np.float32 if weights.dtype == np.float32 else float)
        if len(sites) * len(points) <= _ENTRIES_PER_TASK:
            return self.fill(sites, weights, points, out)[0]
        parts = blocks(len(points), _ENTRIES_PER_TASK // len(sites))
        list(in_threads(lambda s: self.fill(sites, weights, points[s], out[0, s][None]), parts))
        return out[0]

    def slopes(self, sites: Array, points: Array) -> Array:
        """The covariances' derivatives in the points, of shape (points, dim, sites)."""
        (form, q), scale = self._form, self._scale(sites.shape[1])
        gaps = (sites.T - points[:, :, None]) * scale[:, None]
        a = np.abs(gaps) if form == loops.PRODUCT else np.linalg.norm(gaps, axis=1, keepdims=True)
        steepness = 2.0 if form == loops.GAUSSIAN else (1 - 2 * q + q * a) / (1 + a + q * a * a)
        return steepness * gaps * scale[:, None] * self.matrix(points, sites)[:, None, :]

    def slope_variances(self, dim: int) -> Array:
        """The prior variance of each partial derivative."""
        return self.variance * self._scale(dim) ** 2 * self._curvature()

    def _curvature(self) -> float:
        return 1 - 2 * self._quadratic

    def length_gradient(self, sites: Array, weighted: Array) -> Array:
        """The sum below the diagonal of `weighted` times d log K / d log length."""
        n, dim = sites.shape
        columns, out = np.zeros((dim, n + DOUBLES)), np.zeros(dim)
        columns[:, :n] = (sites * self._scale(dim)).T
        loops.length_gradient(*self._form, columns, n, np.ascontiguousarray(weighted), out)
        return out


@stored
class Gaussian(Kernel):
    """k(r) = exp(-r^2 / 2), eq. 3.3. Its product and Euclidean forms coincide."""

    _unit = math.sqrt(0.5)

    @cached_property
    def _form(self) -> tuple[int, float]:
        return loops.GAUSSIAN, 0.0

    def _curvature(self) -> float:
        return 2.0

    def mixture(self, sites: Array, weights: Array, points: Array, shares: Array) -> Array:
        """The sum over m of shares[m] * correlation_sum(sites, weights[m], points)."""
        sums = [self.correlation_sum(sites, row, points) for row in weights]
        return np.einsum("mi,mi->i", shares, sums)


@stored
class Matern52(Kernel):
    """k(r) = (1 + sqrt(5) r + 5 r^2 / 3) exp(-sqrt(5) r), eq. 3.4."""

    _unit = math.sqrt(5)
    _quadratic = 1 / 3


@stored
class Matern32(Kernel):
    """k(r) = (1 + sqrt(3) r) exp(-sqrt(3) r)."""

    _unit = math.sqrt(3)
