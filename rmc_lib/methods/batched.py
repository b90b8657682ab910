"""Algorithm 1: a static design, a batch of paths from each site, and one regression."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from rmc_lib.control.variate import learn_control, pilot_size
from rmc_lib.designs.space_filling import Design
from rmc_lib.designs.spread import prepared
from rmc_lib.emulators.emulator import Emulator, Surface
from rmc_lib.emulators.kriging import Kriging
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.emulators.trends import ConstantTrend
from rmc_lib.methods.backward import Run
from rmc_lib.methods.horizon import Horizons
from rmc_lib.methods.noise import NoiseModel
from rmc_lib.methods.rules import ByRights, DateRule, Rule, Rules, reach_of
from rmc_lib.problem.features import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import Batches, simulate_batches
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices, assign
from rmc_lib.support.streams import Purpose, stream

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
    horizon: end paths after about this many dates, on a kriged value that has passed a test.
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
    horizon: int | None = None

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
        if self.horizon is not None:
            assign(self, horizon=checks.count("horizon", self.horizon, 2))
        paths = self.n_sites * self.batch_size
        checks.within_limit("n_sites x batch_size", paths, checks.MAX_BATCH_PATHS, "lower either")

    def start(self, problem: Problem, seed: int) -> Run:
        return BatchedRun(self, problem, seed)


class BatchedRun(Run):
    """Carries the control variate, and each right's latest kernel and noise, from date to date."""

    def __init__(self, method: Batched, problem: Problem, seed: int) -> None:
        super().__init__(method)
        problem.needs_simulator(f"{type(method).__name__}, unlike LongstaffSchwartz,")
        if method.horizon and problem.rights > 1:
            raise ValueError("horizon needs a problem with one right: leave it out")
        self.method, self.problem, self.rights = method, problem, 1
        self._guesses: dict[int, Any] = {}
        self._noise_models: dict[int, NoiseModel] = {}
        paths = method.n_sites * method.batch_size
        checks.within_limit(
            "paths x coordinates", paths * problem.dim, checks.MAX_STORED_NUMBERS, "use fewer paths"
        )
        self.design = prepared(method.design, problem, stream(seed, Purpose.POOL, 0))
        if method.control and (control := learn_control(problem, problem.start, seed)):
            self.control = control
            self.n_steps = pilot_size(problem) * problem.n_dates
        self.horizons = None
        if method.horizon:
            self.horizons = Horizons(problem, method.horizon, method.features, paths, seed)

    @property
    def noise_model(self) -> NoiseModel | None:
        return self._noise_models.get(self.rights)

    def draw(self, design: Design, index: int, n: int, rng: np.random.Generator) -> Array:
        """Checked sites of a design."""
        problem = self.problem
        sites = design.sites(problem, float(problem.dates[index]), n, rng)
        if not len(sites):
            return np.empty((0, problem.dim))
        sites = problem.checked_states("the design's sites", sites)
        return sites[problem.alive(sites)]

    def points(self, index: int, states: Array) -> Array:
        """What the emulator sees of these states."""
        return featured(self.method.features, self.problem, self.problem.dates[index], states)

    def sizes(self, points: Array) -> Indices:
        """The batch size at each point."""
        if self.method.adaptive_batches and self.noise_model is not None:
            return self.noise_model.batch_sizes(points, self.method.batch_size)
        return np.full(len(points), self.method.batch_size)

    def simulate(
        self,
        later: Rules,
        index: int,
        sites: Array,
        sizes: Indices,
        rng: np.random.Generator,
        lives: Indices | None = None,
    ) -> Batches:
        """Batches that count toward `n_steps`, unless the caller keeps count in `lives`."""
        ending = self.horizons.ending(index) if self.horizons else None
        batches = simulate_batches(
            later,
            index,
            sites,
            sizes,
            rng,
            self.control,
            rights=self.rights,
            ending=ending,
            lives=lives,
        )
        self.n_steps += batches.n_steps if lives is None else 0
        return batches

    def emulator(self, index: int) -> Any:
        emulator: Any = self.method.emulator
        return emulator if hasattr(emulator, "fit") else emulator(float(self.problem.dates[index]))

    def interpolates(self, index: int) -> bool:
        return bool(getattr(self.emulator(index), "interpolate", False) is True)

    def noise(self, index: int, points: Array, batches: Batches) -> Array | None:
        """The variance of each batch mean, or None if the batches are too small to tell."""
        if self.interpolates(index):
            return np.zeros(len(points))
        if self.method.smooth_noise and self.method.batch_size > 1:
            assert self.noise_model is not None
            return self.noise_model.smoothed(points, batches.variances) / batches.sizes
        if self.method.batch_size < _SMALLEST_BATCH_WITH_VARIANCE:
            return None
        return batches.variances / batches.sizes

    def can_borrow(self, index: int) -> bool:
        """Whether there is a later date's kernel to stand in for one that would be fitted."""
        emulator = self.emulator(index)
        fitted = isinstance(emulator, Kriging) and emulator.kernel.lengths is None
        return fitted and self.rights in self._guesses

    def fit(self, index: int, points: Array, batches: Batches, borrow: bool = False) -> Surface:
        emulator = self.emulator(index)
        if borrow:
            trend = emulator.trend or ConstantTrend()
            emulator = replace(emulator, kernel=self._guesses[self.rights], trend=trend)
        self._noise_models[self.rights] = NoiseModel(points, batches.variances)
        start = {"guess": self._guesses.get(self.rights)} if isinstance(emulator, Kriging) else {}
        surface = emulator.fit(points, batches.means, self.noise(index, points, batches), **start)
        checks.offers("the result of emulator.fit", surface, "predict")
        if self.method.warm_start and isinstance(surface, Posterior):
            self._guesses[self.rights] = surface.kernel
        return surface

    def finish(
        self, surface: Surface, points: Array, batches: Batches, losses: Array | None = None
    ) -> Rule:
        """The rule that a fit stands for."""
        return Rule(
            surface,
            self.method.features,
            bounds=reach_of(points, _GUARD_MARGIN) if self.method.guard else None,
            batches=batches,
            losses=losses,
            n_paths=int(batches.sizes.sum()),
            reach=reach_of(points),
        )

    def rule(self, later: Rules, index: int, rng: np.random.Generator) -> DateRule:
        if self.horizons:
            self.n_steps += self.horizons.extend(later, index + 1, self.control)
        rules = []
        for rights in range(1, self.problem.rights + 1):
            self.rights, forced = rights, later.forced(index, rights)
            rules.append(Rule() if forced else self.one_rule(later, index, rng))
        return rules[0] if len(rules) == 1 else ByRights(tuple(rules))

    def one_rule(self, later: Rules, index: int, rng: np.random.Generator) -> Rule:
        """The rule for a holder with `self.rights` left."""
        sites = self.draw(self.design, index, self.method.n_sites, rng)
        if not len(sites):
            return Rule()
        points = self.points(index, sites)
        batches = self.simulate(later, index, sites, self.sizes(points), rng)
        return self.finish(self.fit(index, points, batches), points, batches)
