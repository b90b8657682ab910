"""Algorithm 1: a static design, a batch of paths from each site, and one regression."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from rmc_lib.designs.space_filling import Design
from rmc_lib.emulators.emulator import Emulator, Surface
from rmc_lib.emulators.kriging import Kriging
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.features.maps import Features, featured
from rmc_lib.methods.backward import Run
from rmc_lib.methods.noise import NoiseModel
from rmc_lib.policies.hedge import learn_hedge, pilot_size
from rmc_lib.policies.strategy import Rule, Strategy
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import Batches, simulate_batches
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices, assign

# Smaller batches say too little about their variance, so kriging fits a nugget (section 3.1).
_SMALLEST_BATCH_WITH_VARIANCE = 20
_GUARD_MARGIN = 0.1


@dataclass(frozen=True)
class Batched:
    """On each date, `batch_size` paths from each of `n_sites` sites; fits their timing values.

    `emulator` may also be a function from the date to an emulator. The keywords are off in the
    paper, and each works alone:

    features: regress on this map of the state.
    control: subtract a martingale control variate from every path.
    smooth_noise: blend each batch's variance with its neighbours'.
    adaptive_batches: give noisier sites more paths, at the same total.
    warm_start: start the search for a kernel from the later date's.
    guard: hold predictions flat beyond the design, and never stop where waiting surely pays.
    """

    design: Design
    emulator: Emulator | Callable[[float], Emulator] = field(default_factory=Kriging)
    n_sites: int = 100
    batch_size: int = 100
    _: KW_ONLY
    features: Features | None = None
    control: bool = False
    smooth_noise: bool = False
    adaptive_batches: bool = False
    warm_start: bool = False
    guard: bool = False

    def __post_init__(self) -> None:
        checks.offers("design", self.design, "sites")
        if isinstance(self.emulator, type) or not callable(self.emulator):
            checks.offers("emulator", self.emulator, "fit")
        if self.features is not None:
            checks.offers("features", self.features, "__call__")
        count = checks.site_count if isinstance(self.emulator, Kriging) else checks.count
        assign(
            self,
            n_sites=count("n_sites", self.n_sites),
            batch_size=checks.count("batch_size", self.batch_size),
        )
        paths = self.n_sites * self.batch_size
        checks.within_limit("n_sites x batch_size", paths, checks.MAX_BATCH_PATHS, "lower either")

    def start(self, problem: Problem, seed: int) -> Run:
        return BatchedRun(self, problem, seed)


class BatchedRun(Run):
    """Carries the hedge, and the latest kernel and noise model, from date to date."""

    def __init__(self, method: Batched, problem: Problem, seed: int) -> None:
        super().__init__(method)
        self.method, self.problem = method, problem
        self.guess: Any = None
        self.noise_model: NoiseModel | None = None
        paths = method.n_sites * method.batch_size
        checks.within_limit(
            "paths x coordinates", paths * problem.dim, checks.MAX_STORED_NUMBERS, "use fewer paths"
        )
        if method.control and (hedge := learn_hedge(problem, problem.start, seed)):
            self.hedge = hedge
            self.n_steps = pilot_size(problem) * problem.n_dates

    def draw(self, design: Design, index: int, n: int, rng: np.random.Generator) -> Array:
        """Checked sites of a design."""
        problem = self.problem
        sites = design.sites(problem, float(problem.dates[index]), n, rng)
        if not len(sites):
            return np.empty((0, problem.dim))
        return problem.checked_states("the design's sites", sites)

    def points(self, index: int, states: Array) -> Array:
        """What the emulator sees of these states."""
        return featured(self.method.features, self.problem, self.problem.dates[index], states)

    def sizes(self, points: Array) -> Indices:
        """The batch size at each point."""
        if self.method.adaptive_batches and self.noise_model is not None:
            return self.noise_model.batch_sizes(points, self.method.batch_size)
        return np.full(len(points), self.method.batch_size)

    def simulate(
        self, later: Strategy, index: int, sites: Array, sizes: Indices, rng: np.random.Generator
    ) -> Batches:
        batches = simulate_batches(later, index, sites, sizes, rng, self.hedge)
        self.n_steps += batches.n_steps
        return batches

    def noise(self, points: Array, batches: Batches) -> Array | None:
        """The variance of each batch mean, or None if the batches are too small to tell."""
        if self.method.smooth_noise and self.method.batch_size > 1:
            assert self.noise_model is not None
            return self.noise_model.smoothed(points, batches.variances) / batches.sizes
        if self.method.batch_size < _SMALLEST_BATCH_WITH_VARIANCE:
            return None
        return batches.variances / batches.sizes

    def fit(self, index: int, points: Array, batches: Batches) -> Surface:
        emulator: Any = self.method.emulator
        if not hasattr(emulator, "fit"):
            emulator = emulator(float(self.problem.dates[index]))
        self.noise_model = NoiseModel(points, batches.variances)
        start = {"guess": self.guess} if isinstance(emulator, Kriging) else {}
        surface = emulator.fit(points, batches.means, self.noise(points, batches), **start)
        checks.offers("the result of emulator.fit", surface, "predict")
        if self.method.warm_start and isinstance(surface, Posterior):
            self.guess = surface.kernel
        return surface

    def finish(
        self, surface: Surface, points: Array, batches: Batches, losses: Array | None = None
    ) -> Rule:
        """The rule that a fit stands for."""
        margin = _GUARD_MARGIN * np.ptp(points, axis=0)
        bounds = np.stack([points.min(axis=0) - margin, points.max(axis=0) + margin])
        return Rule(
            surface,
            self.method.features,
            bounds=bounds if self.method.guard else None,
            batches=batches,
            losses=losses,
            n_paths=int(batches.sizes.sum()),
        )

    def rule(self, later: Strategy, index: int, rng: np.random.Generator) -> Rule:
        sites = self.draw(self.method.design, index, self.method.n_sites, rng)
        if not len(sites):
            return Rule()
        points = self.points(index, sites)
        batches = self.simulate(later, index, sites, self.sizes(points), rng)
        return self.finish(self.fit(index, points, batches), points, batches)
