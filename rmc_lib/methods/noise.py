"""The variance of one replicate, as a smooth function of the site."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmc_lib.kriging.kernels import Gaussian
from rmc_lib.support.arrays import Array, spread

_FLOOR = 0.02
# The pooled variance counts as this share of one site, wherever the point lies.
_POOLED_WEIGHT = 0.01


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
        pooled = self.variances.mean()
        near = self._kernel.correlation_sum
        total = near(self.points, self.variances, points) + _POOLED_WEIGHT * pooled
        weight = near(self.points, np.ones(len(self.points)), points) + _POOLED_WEIGHT
        return np.maximum(total / weight, _FLOOR * pooled)
