"""Stationary covariance kernels with a length for each coordinate.

Each kernel's formula is its `correlation`. The loops of kernel_loops.py compute the same numbers
several times faster, and a test holds them to it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from rmc_lib.kriging import kernel_loops as loops
from rmc_lib.kriging.kernel_loops import FastLoop
from rmc_lib.support import (
    Array,
    ArrayLike,
    Floats,
    blocks,
    checks,
    in_threads,
    once_each,
    stored_as,
)
from rmc_lib.support.simd import DOUBLES

_ENTRIES_PER_TASK = 6_000_000


@dataclass(frozen=True, eq=False)
class Kernel:
    """variance * correlation(r), where r is the norm of (x - x') / lengths."""

    lengths: ArrayLike | None = None
    variance: float = 1.0
    product: bool = False

    _loop: ClassVar[FastLoop]

    def __post_init__(self) -> None:
        checks.field(self, "lengths", partial(checks.vector, low=0, strict=True))
        checks.field(self, "variance", checks.positive)

    def correlation(self, r: Array) -> Array:
        """The correlation of two points at the distance `r`, in units of the lengths."""
        raise NotImplementedError

    @cached_property
    def _form(self) -> int:
        """Which of the loop's branches serves."""
        if self._loop.gaussian:
            return loops.GAUSSIAN
        if self.product:
            return loops.PRODUCT
        return loops.EUCLIDEAN

    @property
    def length_scales(self) -> Array:
        """The lengths as an array, which is empty if they are yet to be fitted."""
        return np.asarray(() if self.lengths is None else self.lengths)

    @once_each
    def _scale(self, dim: int) -> Array:
        if len(self.length_scales) not in (1, dim):
            got = checks.shown(self.lengths)
            raise ValueError(f"lengths must be one number or {dim}, got {got}")
        return self._loop.unit / self.length_scales * np.ones(dim)

    def fill(self, sites: Array, weights: Floats, points: Array, out: Array) -> Array:
        """`weights` times the correlations of `sites` with `points`, into `out`.

        That has a row for each site, or a single row for their sum.
        """
        dim = sites.shape[1]
        if points.shape[1] != dim:
            raise ValueError(f"points must have {dim} coordinates, got {points.shape[1]}")
        work = np.empty(sites.shape, out.dtype)
        scale = self._scale(dim)
        loops.entries(self._form, self._loop.quadratic, scale, sites, weights, points, work, out)
        return out

    def matrix(self, sites: Array, points: Array) -> Array:
        """The covariances (n, m) of `sites` (n, dim) with `points` (m, dim)."""
        out = np.empty((len(sites), len(points)))
        return self.fill(sites, np.full(len(sites), self.variance), points, out)

    def correlation_sum(self, sites: Array, weights: Floats, points: Array) -> Array:
        """At each of the `points`, the sum of `weights` times its correlations with the `sites`.

        No matrix is stored. It is worked out in the precision of the weights.
        """
        out = np.empty((1, len(points)), np.float32 if weights.dtype == np.float32 else float)
        if len(sites) * len(points) <= _ENTRIES_PER_TASK:
            return self.fill(sites, weights, points, out)[0]
        parts = blocks(len(points), _ENTRIES_PER_TASK // len(sites))
        list(in_threads(lambda s: self.fill(sites, weights, points[s], out[0, s][None]), parts))
        return out[0]

    def slopes(self, sites: Array, points: Array) -> Array:
        """The derivatives (m, dim, n) in `points` of their covariances with `sites`."""
        scale = self._scale(sites.shape[1])[:, None]
        gaps = (sites.T - points[:, :, None]) * scale
        if self._form == loops.PRODUCT:
            distances = np.abs(gaps)
        else:
            distances = np.linalg.norm(gaps, axis=1, keepdims=True)
        covariances = self.matrix(points, sites)[:, None, :]
        return self._steepness(distances) * gaps * scale * covariances

    def slope_variances(self, dim: int) -> Array:
        """The prior variance of each of the `dim` partial derivatives."""
        return self.variance * self._scale(dim) ** 2 * self._steepness(0.0)

    def _steepness(self, a: Array | float) -> Array | float:
        """-k'(a) / (a k(a)), at the scaled distance a."""
        if self._loop.gaussian:
            return 2.0
        q = self._loop.quadratic
        return (1 - 2 * q + q * a) / (1 + a + q * a * a)

    def length_gradient(self, sites: Array, weighted: Array) -> Array:
        """The sum below the diagonal of `weighted` times d log K / d log length at `sites`."""
        n, dim = sites.shape
        columns = np.zeros((dim, n + DOUBLES))
        out = np.zeros(dim)
        columns[:, :n] = (sites * self._scale(dim)).T
        weighted = np.ascontiguousarray(weighted)
        loops.length_gradient(self._form, self._loop.quadratic, columns, n, weighted, out)
        return out


@stored_as("Gaussian")
class Gaussian(Kernel):
    """The kernel variance * exp(-r^2 / 2), eq. 3.3.

    r is the norm of (x - x') / lengths.

    Parameters
    ----------
    lengths : float or array of shape (dim,), optional
        In the units of the coordinates. Leave them out to have them and the variance fitted.
    variance : float, default 1
        The prior variance, in the units of the values squared.
    product : bool, default False
        It changes nothing here: the product and the Euclidean form coincide.
    """

    _loop = FastLoop(unit=math.sqrt(0.5), gaussian=True)

    def correlation(self, r: Array) -> Array:
        return np.exp(-(r**2) / 2)


@stored_as("Matern52")
class Matern52(Kernel):
    """The kernel variance * (1 + sqrt(5) r + 5 r^2 / 3) exp(-sqrt(5) r), eq. 3.4.

    r is the norm of (x - x') / lengths.

    Parameters
    ----------
    lengths : float or array of shape (dim,), optional
        In the units of the coordinates. Leave them out to have them and the variance fitted.
    variance : float, default 1
        The prior variance, in the units of the values squared.
    product : bool, default False
        Whether to multiply one-dimensional kernels, as DiceKriging does. Otherwise r is Euclidean,
        as in the paper's formulas.
    """

    _loop = FastLoop(unit=math.sqrt(5), quadratic=1 / 3)

    def correlation(self, r: Array) -> Array:
        a = math.sqrt(5) * r
        return (1 + a + a**2 / 3) * np.exp(-a)


@stored_as("Matern32")
class Matern32(Kernel):
    """The kernel variance * (1 + sqrt(3) r) exp(-sqrt(3) r).

    r is the norm of (x - x') / lengths.

    Parameters
    ----------
    lengths : float or array of shape (dim,), optional
        In the units of the coordinates. Leave them out to have them and the variance fitted.
    variance : float, default 1
        The prior variance, in the units of the values squared.
    product : bool, default False
        Whether to multiply one-dimensional kernels, as DiceKriging does. Otherwise r is Euclidean,
        as in the paper's formulas.
    """

    _loop = FastLoop(unit=math.sqrt(3))

    def correlation(self, r: Array) -> Array:
        a = math.sqrt(3) * r
        return (1 + a) * np.exp(-a)
