"""From one date's batches to its stopping rule (sections 3.1 and 4.3)."""

from dataclasses import dataclass

import numpy as np

from rmc_lib.methods.rules import Rule, reach_of
from rmc_lib.problem.feature_map import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import Batches
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.emulator import Emulator, Surface

# Smaller batches say too little about their variance, so kriging fits a nugget.
_SMALLEST_BATCH_WITH_VARIANCE = 20


@dataclass(frozen=True, eq=False)
class Metamodel:
    """How the timing value on one `date` is learnt from batches of `batch_size` paths."""

    problem: Problem
    date: float
    emulator: Emulator
    batch_size: int
    features: Features | None = None

    @property
    def interpolates(self) -> bool:
        """Whether the emulator takes batch means as free of noise."""
        return getattr(self.emulator, "interpolate", False) is True

    def inputs(self, states: Array) -> Array:
        """What the emulator sees of these states."""
        return featured(self.features, self.problem, self.date, states)

    def batch_sizes(self, sites: Array) -> Indices:
        """M replicates at every site."""
        return np.full(len(sites), self.batch_size)

    def noise(self, batches: Batches) -> Array | None:
        """The variance of each batch mean, or None if the batches are too small to tell."""
        if self.interpolates:
            return np.zeros(len(batches.sites))
        if self.batch_size < _SMALLEST_BATCH_WITH_VARIANCE:
            return None
        return batches.variances / batches.sizes

    def fit(self, batches: Batches, provisional: bool = False) -> Surface:
        """The surface through the batch means. A `provisional` one will be fitted again."""
        return self.emulator.fit(self.inputs(batches.sites), batches.means, self.noise(batches))

    def rule(self, surface: Surface, batches: Batches) -> Rule:
        """The stopping set of eq. 2.11 that a surface stands for."""
        checks.offers("the result of emulator.fit", surface, "predict")
        reach = reach_of(self.inputs(batches.sites))
        n_paths = int(batches.sizes.sum())
        return Rule(surface, self.features, batches=batches, n_paths=n_paths, reach=reach)
