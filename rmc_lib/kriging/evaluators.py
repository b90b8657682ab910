"""A kernel's numbers at many points: from its formula in NumPy, or from the compiled loops."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from rmc_lib.kriging import kernel_loops as loops
from rmc_lib.kriging.kernel_loops import FastLoop
from rmc_lib.support import Array, Floats, blocks
from rmc_lib.support.simd import DOUBLES

# A formula is never asked for the distance 0, where one such as sin(r) / r has no value.
_NEAREST = 1e-12
_BLOCK_ENTRIES = 200_000


@dataclass(frozen=True, eq=False)
class ByFormula:
    """An evaluator for any kernel, which calls its `correlation` and takes central differences."""

    correlation: Callable[[Array], Array]
    lengths: Array
    product: bool

    def at(self, r: Array) -> Array:
        """Return the correlations at the distances `r`, after checking them."""
        values = np.asarray(self.correlation(np.maximum(r, _NEAREST)), dtype=float)
        if values.shape != r.shape:
            raise ValueError(f"correlation(r) must return shape {r.shape}, got {values.shape}")
        wrong = ~(np.abs(values) <= 1.001)
        if wrong.any():
            raise ValueError(
                f"correlation(r) must lie between -1 and 1, got {values[wrong][0]:.4g} at r = "
                f"{r[wrong][0]:.4g}. Do not multiply it by the variance"
            )
        return np.where(r > 0, values, 1.0)

    def _derivative(self, r: Array) -> Array:
        step = 1e-5 * np.maximum(r, 0.01)
        return (self.at(r + step) - self.at(np.abs(r - step))) / (2 * step)

    def _correlations(self, sites: Array, points: Array) -> Array:
        sites = sites / self.lengths
        points = points / self.lengths
        if not self.product:
            return self.at(cdist(sites, points))
        result = np.ones((len(sites), len(points)))
        for site_column, point_column in zip(sites.T, points.T, strict=True):
            result *= self.at(np.abs(site_column[:, None] - point_column))
        return result

    def fill(self, sites: Array, weights: Floats, points: Array, out: Array) -> None:
        """Implement `Kernel.fill`."""
        for part in blocks(len(points), _BLOCK_ENTRIES // (len(sites) + 1) + 1):
            correlations = self._correlations(sites, points[part])
            if len(out) == 1:
                out[0, part] = weights @ correlations
            else:
                out[:, part] = weights[:, None] * correlations

    def _gaps(self, sites: Array, points: Array) -> Array:
        """Return the differences in units of the length scales, of shape (points, dim, sites)."""
        return (points[:, :, None] - sites.T) / self.lengths[:, None]

    def _by_gap(self, gaps: Array) -> Array:
        """The derivative of the correlation in each of the `gaps`."""
        if not self.product:
            r = np.linalg.norm(gaps, axis=1, keepdims=True)
            return self._derivative(r) * gaps / np.maximum(r, _NEAREST)
        factors = self.at(np.abs(gaps))
        result = self._derivative(np.abs(gaps)) * np.sign(gaps)
        for j in range(gaps.shape[1]):
            result[:, j] *= np.delete(factors, j, axis=1).prod(axis=1)
        return result

    def slopes(self, sites: Array, points: Array, variance: float) -> Array:
        """Implement `Kernel.slopes`."""
        return variance * self._by_gap(self._gaps(sites, points)) / self.lengths[:, None]

    def slope_variances(self, variance: float) -> Array:
        """Find the variances from the curvature at 0, which is infinite for a rough kernel."""
        r = np.array([1e-3, 1e-4])
        coarse, fine = 2 * (1 - self.at(r)) / r**2
        if fine > 1.1 * coarse + 1e-6:
            raise ValueError(
                "this kernel's surfaces have no slope, since its correlation has a corner at "
                "r = 0: use a smoother one"
            )
        return variance * fine / self.lengths**2

    def length_gradient(
        self, sites: Array, weights: Array, covariance: Array, variance: float
    ) -> Array:
        """Implement `Kernel.length_gradient`."""
        below = np.tril(weights, -1)
        total = np.zeros(sites.shape[1])
        for rows in blocks(len(sites), max(_BLOCK_ENTRIES // sites.size, 1)):
            gaps = self._gaps(sites, sites[rows])
            total -= np.einsum("ik,ijk->j", below[rows], self._by_gap(gaps) * gaps)
        return variance * total


@dataclass(frozen=True, eq=False)
class ByLoop:
    """An evaluator for the built-in kernels, which uses compiled loops and exact derivatives."""

    loop: FastLoop
    lengths: Array
    product: bool

    @cached_property
    def _form(self) -> int:
        """Which branch of the compiled loop applies to this kernel."""
        if self.loop.gaussian:
            return loops.GAUSSIAN
        if self.product:
            return loops.PRODUCT
        return loops.EUCLIDEAN

    @cached_property
    def _scale(self) -> Array:
        return self.loop.unit / self.lengths

    def fill(self, sites: Array, weights: Floats, points: Array, out: Array) -> None:
        """Implement `Kernel.fill`."""
        work = np.empty(sites.shape, out.dtype)
        quadratic = self.loop.quadratic
        loops.entries(self._form, quadratic, self._scale, sites, weights, points, work, out)

    def _steepness(self, a: Array | float) -> Array | float:
        """-k'(a) / (a k(a)), at the scaled distance a."""
        if self.loop.gaussian:
            return 2.0
        q = self.loop.quadratic
        return (1 - 2 * q + q * a) / (1 + a + q * a * a)

    def slopes(self, sites: Array, points: Array, variance: float) -> Array:
        """Implement `Kernel.slopes`."""
        scale = self._scale[:, None]
        gaps = (sites.T - points[:, :, None]) * scale
        if self._form == loops.PRODUCT:
            distances = np.abs(gaps)
        else:
            distances = np.linalg.norm(gaps, axis=1, keepdims=True)
        covariances = np.empty((len(points), len(sites)))
        self.fill(points, np.full(len(points), variance), sites, covariances)
        return self._steepness(distances) * gaps * scale * covariances[:, None, :]

    def slope_variances(self, variance: float) -> Array:
        """Implement `Kernel.slope_variances`."""
        return variance * self._scale**2 * self._steepness(0.0)

    def length_gradient(
        self, sites: Array, weights: Array, covariance: Array, variance: float
    ) -> Array:
        """Implement `Kernel.length_gradient`. The loop works with the derivatives of log K."""
        n, dim = sites.shape
        columns = np.zeros((dim, n + DOUBLES))
        columns[:, :n] = (sites * self._scale).T
        weighted = np.ascontiguousarray(weights * covariance)
        out = np.zeros(dim)
        loops.length_gradient(self._form, self.loop.quadratic, columns, n, weighted, out)
        return out
