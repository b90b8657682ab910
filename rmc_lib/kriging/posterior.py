"""A Gaussian process conditioned on data, and its updates as sites are added."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rmc_lib.kriging.emulator import training_data
from rmc_lib.kriging.kernels import Kernel
from rmc_lib.kriging.linear_system import LinearSystem, cholesky, whiten
from rmc_lib.kriging.trends import Trend
from rmc_lib.support import Array, ArrayLike, Floats, blocks, checks, stored_as

_BLOCK_ENTRIES = 1_000_000
# With fewer points than this, or coordinates of sites, single precision saves less than it costs.
_FEW = 120


def factorise(kernel: Kernel, trend: Trend, sites: Array, y: Array, noise: Array) -> LinearSystem:
    """Factorise the kriging equations for the values `y` at the sites."""
    factor = cholesky(kernel.matrix(sites, sites), noise, kernel.variance)
    return LinearSystem(factor, trend(sites), y)


@stored_as("Posterior")
@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The posterior Gaussian process that `Kriging.fit` returns.

    Its variances are those of the function itself, without the noise of a new observation. `nugget`
    is the fitted common noise variance, or None if the noise was given.
    """

    kernel: Kernel
    trend: Trend
    sites: Array
    values: Array
    noise: Array
    weights: Array
    coefficients: Array
    nugget: float | None = None

    def __post_init__(self) -> None:
        if self.sites.ndim != 2 or self.weights.shape != (len(self.sites),):
            raise ValueError("a posterior needs one weight for each site")

    def __repr__(self) -> str:
        return f"Posterior({type(self.kernel).__name__}, {len(self.sites)} sites)"

    @cached_property
    def _system(self) -> LinearSystem:
        return factorise(self.kernel, self.trend, self.sites, self.values, self.noise)

    @property
    def log_likelihood(self) -> float:
        return self._system.log_likelihood

    def _points(self, points: ArrayLike) -> Array:
        return checks.points("points", points, self.sites.shape[1])

    def predict(self, points: ArrayLike) -> Array:
        """Return the posterior mean m(x) at points of shape (n, dim), by eq. 3.5."""
        return self._mean(self._points(points))

    def _mean(self, points: Array) -> Array:
        mean = self.kernel.correlation_sum(self.sites, self.weights, points)
        mean *= self.kernel.variance
        mean += self.trend(points) @ self.coefficients
        return mean

    @cached_property
    def _rough(self) -> tuple[Floats, float] | None:
        """Single-precision weights and a generous margin for their sum's error, if it is small."""
        weights = self.kernel.variance * self.weights
        extent = np.max(np.ptp(self.sites, axis=0) / self.kernel.length_scales)
        margin = float(np.linalg.norm(weights) * (3e-6 + 1e-6 * extent))
        usable = 1e-20 < margin < 0.05 * self.values.std() < 1e20
        if not usable:
            return None
        return (weights.astype(np.float32), margin)

    def signed(self, points: Array) -> Array:
        """Return numbers with the sign of the mean, in half the time of `predict`.

        Near zero, they equal the mean.
        """
        if not math.isfinite(points.sum()):
            return self.predict(points)  # Which names the fault.
        if min(len(points), self.sites.size) < _FEW or self._rough is None:
            return self._mean(points)
        weights, margin = self._rough
        mean = self.kernel.correlation_sum(self.sites, weights, points).astype(float)
        mean += self.trend(points) @ self.coefficients
        close = np.flatnonzero(~(np.abs(mean) > margin))
        if len(close):
            mean[close] = self.predict(points[close])
        return mean

    def covariance_parts(self, points: Array) -> tuple[Array, Array]:
        """Return A and B such that the posterior covariance is the prior one - A'A + B'B."""
        cross = self.kernel.matrix(points, self.sites).T
        return self._system.covariance_parts(cross, self.trend(points))

    def variance(self, points: ArrayLike) -> Array:
        """Return the posterior variance v(x)^2 at points of shape (n, dim), by eq. 3.6.

        It includes the uncertainty of the trend.
        """
        points = self._points(points)
        out = np.empty(len(points))
        for rows in blocks(len(points), _BLOCK_ENTRIES // len(self.sites)):
            out[rows] = remaining(self.kernel.variance, *self.covariance_parts(points[rows]))
        return out

    def covariance(self, points: ArrayLike) -> Array:
        """Return the (n, n) posterior covariances between points of shape (n, dim)."""
        points = self._points(points)
        explained, trend = self.covariance_parts(points)
        return self.kernel.matrix(points, points) - explained.T @ explained + trend.T @ trend

    def sd(self, points: ArrayLike) -> Array:
        """Return the posterior standard deviation v(x) at points of shape (n, dim)."""
        return np.sqrt(self.variance(points))

    def slope(self, points: ArrayLike, directions: ArrayLike) -> tuple[Array, Array]:
        """Return the mean and standard deviation of a directional derivative at each point."""
        points = self._points(points)
        directions = self._points(directions)
        dim = points.shape[1]
        mean = np.empty(len(points))
        variance = np.empty(len(points))
        for rows in blocks(len(points), _BLOCK_ENTRIES // (len(self.sites) * dim)):
            x = points[rows]
            along = directions[rows]
            cross = np.einsum("ijk,ij->ki", self.kernel.slopes(self.sites, x), along)
            prior = along**2 @ self.kernel.slope_variances(dim)
            h = 1e-5 * np.sqrt(self.kernel.variance / np.maximum(prior, 1e-300))[:, None]
            basis = (self.trend(x + h * along) - self.trend(x - h * along)) / (2 * h)
            mean[rows] = self.weights @ cross + basis @ self.coefficients
            variance[rows] = remaining(prior, *self._system.covariance_parts(cross, basis))
        return mean, np.sqrt(variance)

    def update(
        self, sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None
    ) -> Posterior:
        """Return the posterior after more data, with the kernel unchanged (eqs. 5.2 and 5.3).

        Each site adds a column to the Cholesky factor, which costs n^2 rather than n^3.
        """
        if noise is None and self.nugget is None:
            raise ValueError(
                "give the noise variance of the new values, or 0 if they have no noise"
            )
        x, y, variances = training_data(self._points(sites), values, noise)
        if variances is None:
            variances = np.full(len(x), self.nugget)
        n = len(self.sites)
        kernel = self.kernel
        old = self._system.factor
        border = whiten(old, kernel.matrix(x, self.sites).T)
        factor = np.zeros((n + len(x),) * 2, order="F")
        factor[:n, :n] = old
        factor[:n, n:] = border
        corner = kernel.matrix(x, x) - border.T @ border
        factor[n:, n:] = cholesky(corner, variances, kernel.variance)
        x = np.concatenate([self.sites, x])
        y = np.concatenate([self.values, y])
        system = LinearSystem(factor, self.trend(x), y)
        noise = np.concatenate([self.noise, variances])
        grown = Posterior(kernel, self.trend, x, y, noise, *system.solution, self.nugget)
        vars(grown)["_system"] = system
        return grown

    def tracker(self, points: Array, capacity: int) -> IncrementalPosterior:
        """Follow this posterior at the `points`, while up to `capacity` of them become sites."""
        return IncrementalPosterior(self, points, capacity)

    def compact(self) -> Posterior:
        """Return a copy without the Cholesky factor, which is computed again if it is needed."""
        return replace(self)


def remaining(prior: Array | float, explained: Array, trend: Array) -> Array:
    """Return the posterior variances that go with `covariance_parts`."""
    gained = np.einsum("ij,ij->j", explained, explained) - np.einsum("ij,ij->j", trend, trend)
    return np.maximum(prior - gained, 0.0)


class IncrementalPosterior:
    """Keeps `mean` and `variance` at `points` up to date by eqs. 5.2 and 5.3.

    Adding a site costs one matrix-vector product. There is room for `capacity` of them.
    """

    def __init__(self, posterior: Posterior, points: Array, capacity: int) -> None:
        explained, trend = posterior.covariance_parts(points)
        self.points = points
        self._kernel = posterior.kernel
        self.prior_variance = posterior.kernel.variance
        self.nugget = posterior.nugget
        self.mean = posterior.predict(points)
        self.variance = remaining(self._kernel.variance, explained, trend)
        # The posterior covariance is the prior's minus rows' diag(signs) rows.
        self._used = len(trend) + len(explained)
        self._rows = np.empty((len(points), self._used + capacity)).T
        self._rows[: len(trend)] = trend
        self._rows[len(trend) : self._used] = explained
        self._signs = np.where(np.arange(len(self._rows)) < len(trend), -1.0, 1.0)
        self._pending: list[tuple[int, Array]] = []

    def covariance(self, n: int) -> Array:
        """Return the covariances between the first `n` points, given the planned batches too."""
        rows = self._rows[: self._used, :n]
        prior = self._kernel.matrix(self.points[:n], self.points[:n])
        return prior - (rows.T * self._signs[: self._used]) @ rows

    def plan(self, i: int, noise: float) -> None:
        """Lower the variances to allow for a batch at point i, which needs no simulation."""
        rows = self._rows[: self._used]
        prior = self._kernel.matrix(self.points[i : i + 1], self.points)[0]
        covariance = prior - (self._signs[: self._used] * rows[:, i]) @ rows
        sd = math.sqrt(self.variance[i] + noise + 1e-10 * self._kernel.variance)
        self._rows[self._used] = row = covariance / sd
        self._used += 1
        self.variance = np.maximum(self.variance - row * row, 0.0)
        self._pending.append((i, row / sd))

    def observe(self, values: Array) -> None:
        """Update the means with the results of the planned batches, in their order."""
        for (i, influence), value in zip(self._pending, values, strict=True):
            self.mean += influence * (value - self.mean[i])
        self._pending.clear()
