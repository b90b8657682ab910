"""A posterior followed at a fixed set of points while sites are added among them."""

import math

import numpy as np

from rmc_lib.kriging.posterior import Posterior, remaining
from rmc_lib.support import Array


class IncrementalPosterior:
    """Keeps `mean` and `variance` at `points` up to date by eqs. 5.2 and 5.3.

    Adding a site costs one matrix-vector product. There is room for `capacity` of them.
    """

    def __init__(self, posterior: Posterior, points: Array, capacity: int) -> None:
        explained, trend = posterior.covariance_parts(points)
        self.points = points
        self._kernel = posterior.kernel
        self.mean = posterior.predict(points)
        self.variance = remaining(self._kernel.variance, explained, trend)
        # The posterior covariance is the prior's minus rows' diag(signs) rows.
        self._used = len(trend) + len(explained)
        self._rows = np.empty((len(points), self._used + capacity)).T
        self._rows[: len(trend)] = trend
        self._rows[len(trend) : self._used] = explained
        self._signs = np.where(np.arange(len(self._rows)) < len(trend), -1.0, 1.0)
        self._pending: list[tuple[int, Array]] = []

    def plan(self, i: int, noise: float) -> None:
        """Lower the variances for a batch at point i. That needs no simulation."""
        rows = self._rows[: self._used]
        prior = self._kernel.matrix(self.points[i : i + 1], self.points)[0]
        covariance = prior - (self._signs[: self._used] * rows[:, i]) @ rows
        sd = math.sqrt(self.variance[i] + noise + 1e-10 * self._kernel.variance)
        self._rows[self._used] = row = covariance / sd
        self._used += 1
        self.variance = np.maximum(self.variance - row * row, 0.0)
        self._pending.append((i, row / sd))

    def observe(self, values: Array) -> None:
        """Move the means, given the results of the planned batches in order."""
        for (i, influence), value in zip(self._pending, values, strict=True):
            self.mean += influence * (value - self.mean[i])
        self._pending.clear()
