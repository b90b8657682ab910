"""The variance of one replicate, as a smooth function of the site."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmc_lib.emulators.kernels import Gaussian
from rmc_lib.support.arrays import Array, Indices, spread

_FLOOR = 0.02


def smoothing_kernel(points: Array) -> Gaussian:
    """A Gaussian kernel with Scott's bandwidths for these points."""
    return Gaussian(spread(points) * len(points) ** (-1 / (points.shape[1] + 4)))


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """A kernel average of the batch `variances` observed at `points`."""

    points: Array
    variances: Array

    @cached_property
    def _kernel(self) -> Gaussian:
        return smoothing_kernel(self.points)

    def predict(self, points: Array) -> Array:
        """Far from every site this is the pooled variance, and it never falls far below it.

        A batch whose paths all stop at once can show almost no variance. Taken at face value, it
        would pin the fit to that site.
        """
        pooled, near = self.variances.mean(), self._kernel.correlation_sum
        total = near(self.points, self.variances, points) + 0.01 * pooled
        weight = near(self.points, np.ones(len(self.points)), points) + 0.01
        return np.maximum(total / weight, _FLOOR * pooled)

    def smoothed(self, points: Array, variances: Array) -> Array:
        """Halfway between batches' own variances and those of their neighbours."""
        return (variances + self.predict(points)) / 2

    def batch_sizes(self, points: Array, mean_size: int) -> Indices:
        """Sizes in proportion to the standard deviation, within reason, with about that mean."""
        deviation = np.sqrt(self.predict(points))
        share = np.clip(deviation / deviation.mean(), 0.5, 2) if deviation.any() else deviation + 1
        return np.maximum(np.rint(mean_size * share / share.mean()), min(2, mean_size)).astype(int)
