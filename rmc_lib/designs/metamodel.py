"""From one date's batches to its stopping rule, and to the noise at other sites (3.1 and 4.3)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmc_lib.designs.batches import Batches
from rmc_lib.designs.rules import Features, Rule, featured, reach_of
from rmc_lib.kriging.emulator import Compacts, Emulator, Surface
from rmc_lib.kriging.kernels import Gaussian
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Indices, checks
from rmc_lib.support.abilities import declares, offered
from rmc_lib.support.arrays import spread

# Smaller batches say too little about their variance, so kriging fits a nugget.
_SMALLEST_BATCH_WITH_VARIANCE = 20


@dataclass(frozen=True, eq=False)
class Metamodel:
    """The regression that learns the timing value on one `date`, from batches of `batch_size`."""

    problem: Problem
    date: float
    emulator: Emulator
    batch_size: int
    features: Features | None = None

    @property
    def interpolates(self) -> bool:
        """Whether the emulator treats the batch means as free of noise."""
        return declares(self.emulator, "interpolate")

    def inputs(self, states: Array) -> Array:
        """Return the emulator's inputs at these states."""
        return featured(self.features, self.problem, self.date, states)

    def batch_sizes(self, sites: Array) -> Indices:
        """Return the size of each site's batch, which is always M."""
        return np.full(len(sites), self.batch_size)

    def noise(self, batches: Batches) -> Array | None:
        """Return the variance of each batch mean, or None if the batches are too small to tell."""
        if self.interpolates:
            return np.zeros(len(batches.sites))
        if self.batch_size < _SMALLEST_BATCH_WITH_VARIANCE:
            return None
        return batches.variances / batches.sizes

    def fit(self, batches: Batches, provisional: bool = False) -> Surface:
        """Fit a surface to the batch means. A `provisional` one will be fitted again later."""
        return self.emulator.fit(self.inputs(batches.sites), batches.means, self.noise(batches))

    def rule(self, surface: Surface, batches: Batches) -> Rule:
        """Turn a surface into the stopping rule of eq. 2.11."""
        checks.offers("the result of emulator.fit", surface, "predict")
        if compacting := offered(surface, Compacts):
            surface = compacting.compact()
        reach = reach_of(self.inputs(batches.sites))
        n_paths = int(batches.sizes.sum())
        return Rule(surface, self.features, batches=batches, n_paths=n_paths, reach=reach)


_FLOOR = 0.02
# The pooled variance counts as this share of one site, wherever the point lies.
_POOLED_WEIGHT = 0.01


def smoothing_kernel(points: Array) -> Gaussian:
    """Return a Gaussian kernel with Scott's bandwidths for these points."""
    return Gaussian(spread(points) * len(points) ** (-1 / (points.shape[1] + 4)))


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """An estimate of the noise anywhere, from the batch `variances` observed at `points`."""

    points: Array
    variances: Array

    @cached_property
    def _kernel(self) -> Gaussian:
        return smoothing_kernel(self.points)

    def predict(self, points: Array) -> Array:
        """Return a kernel-weighted average of the batch variances.

        Far from every site this is the pooled variance, and it never falls far below that.

        A batch whose paths all stop at once can show almost no variance. Taken at face value, it
        would pin the fit to that site.
        """
        pooled = self.variances.mean()
        near = self._kernel.correlation_sum
        total = near(self.points, self.variances, points) + _POOLED_WEIGHT * pooled
        weight = near(self.points, np.ones(len(self.points)), points) + _POOLED_WEIGHT
        return np.maximum(total / weight, _FLOOR * pooled)
