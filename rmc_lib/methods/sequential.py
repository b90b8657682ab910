"""Algorithm 2: grow each date's design where a wrong decision is likely and costly."""

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from rmc_lib.designs.space_filling import Design
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.methods.backward import Run
from rmc_lib.methods.batched import Batched, BatchedRun
from rmc_lib.methods.loss import ZCSUR, Acquisition, losses
from rmc_lib.methods.noise import NoiseModel, smoothing_kernel
from rmc_lib.methods.watch import Watch
from rmc_lib.policies.strategy import Rule, Strategy
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import Batches
from rmc_lib.simulation.paths import stored_paths
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign
from rmc_lib.support.streams import Purpose, stream

_LOSS_POINTS = 300


@dataclass(frozen=True)
class Sequential(Batched):
    """Starts from `n_initial` sites of `design` (a third by default) and grows to `n_sites`.

    The emulator must be kriging. All keywords of `Batched` apply, and:

    acquisition: scores the candidates, before they are weighted by the density of X_t.
    candidates: the design that proposes `n_candidates` of them; by default `design`.
    renew_every: how many sites are added from one set of candidates.
    per_round: how many sites are chosen, by their variance updates, before any is simulated.
    refit_every: fit the kernel again after this many sites, and at the end.
    tolerance: stop once the integrated loss is this low, in the date's money.
    n_pilot: paths over which the loss is integrated, and an unknown density is estimated.
    """

    _: KW_ONLY
    n_initial: int | None = None
    acquisition: Acquisition = field(default_factory=ZCSUR)
    candidates: Design | None = None
    n_candidates: int = 500
    renew_every: int = 100
    per_round: int = 1
    refit_every: int | None = None
    tolerance: float | None = None
    n_pilot: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_initial is None:
            assign(self, n_initial=max(self.n_sites // 3, 1))
        counts = ["n_initial", "n_candidates", "renew_every", "per_round", "n_pilot"]
        for name in counts + ([] if self.refit_every is None else ["refit_every"]):
            assign(self, **{name: checks.count(name, getattr(self, name))})
        checks.within_limit("n_initial", self.n_initial or 0, self.n_sites, "raise n_sites")
        checks.within_limit("n_candidates", self.n_candidates, 10 * checks.MAX_SITES, "use fewer")
        checks.offers("acquisition", self.acquisition, "__call__")
        if self.tolerance is not None:
            checks.number("tolerance", self.tolerance, 0)

    def start(self, problem: Problem, seed: int) -> Run:
        return _SequentialRun(self, problem, seed)


class _SequentialRun(BatchedRun):
    method: Sequential

    def __init__(self, method: Sequential, problem: Problem, seed: int) -> None:
        super().__init__(method, problem, seed)
        self.pilot = stored_paths(problem, problem.start, method.n_pilot, stream(seed, Purpose.FIT))
        self.n_steps += method.n_pilot * problem.n_dates

    def rule(self, later: Strategy, index: int, rng: np.random.Generator) -> Rule:
        sites = self.draw(self.method.design, index, self.method.n_initial or 1, rng)
        return _Growth(self, later, index, sites, rng).grow() if len(sites) else Rule()


class _Growth:
    """One date's design as it grows."""

    def __init__(
        self,
        run: _SequentialRun,
        later: Strategy,
        index: int,
        sites: Array,
        rng: np.random.Generator,
    ) -> None:
        self.run, self.method, self.later, self.index, self.rng = run, run.method, later, index, rng
        self.points = run.points(index, sites)
        self.batches = run.simulate(later, index, sites, run.sizes(self.points), rng)
        self._refit()
        # Only states in the money face a decision, so only they carry a loss.
        pilot = run.pilot[index]
        deciding = pilot[run.problem.reward(pilot) > 0]
        self.share = len(deciding) / len(pilot)
        self.visited = run.points(index, deciding[:1000]) if len(deciding) else self.points[:0]
        self.history: dict[int, float] = {}

    def _refit(self) -> None:
        surface = self.run.fit(self.index, self.points, self.batches)
        if not isinstance(surface, Posterior):
            raise TypeError(f"a sequential design needs Kriging, got {self.method.emulator!r}")
        self.posterior, self.fitted_at = surface, len(self.points)

    def _density(self, states: Array, points: Array) -> Array:
        """p(t, x | 0, X_0) up to a factor: in closed form, or else by a kernel estimate."""
        problem = self.run.problem
        model: Any = problem.model
        date = problem.dates[self.index]
        if self.method.features is None and date > 0 and getattr(model, "has_density", False):
            return model.density(date, states)
        if not len(self.visited):
            return np.ones(len(points))
        weights = np.ones(len(self.visited))
        return smoothing_kernel(self.visited).correlation_sum(self.visited, weights, points)

    def _good_enough(self, size: int, mean: Array, variance: Array) -> bool:
        """Record the integrated loss (eq. 3.9), and compare it with the tolerance."""
        loss = self.history[size] = self.share * losses(mean, variance).sum() / max(len(mean), 1)
        return self.method.tolerance is not None and loss <= self.method.tolerance

    def _add(self, n_new: int) -> bool:
        """Add up to `n_new` sites from one set of candidates; False if growth should end."""
        run, method, size = self.run, self.method, len(self.points)
        states = run.draw(
            method.candidates or method.design, self.index, method.n_candidates, self.rng
        )
        states = states[run.problem.reward(states) > 0]
        if not (n := len(states)):
            return False
        points = run.points(self.index, states)
        weight, sizes = self._density(states, points), run.sizes(points)
        if self.posterior.nugget is None:
            noise = NoiseModel(self.points, self.batches.variances).predict(points) / sizes
        else:
            noise = np.full(n, self.posterior.nugget)
        watch = Watch(self.posterior, np.vstack([points, self.visited[:_LOSS_POINTS]]), n_new)
        if self._good_enough(size, watch.mean[n:], watch.variance[n:]):
            return False
        chosen: list[int] = []
        parts = []
        while len(chosen) < n_new:
            done = len(chosen)
            for _ in range(min(method.per_round, n_new - done)):
                scores = method.acquisition(watch.mean[:n], watch.variance[:n], noise) * weight
                best = int(scores.argmax() if scores.any() else watch.variance[:n].argmax())
                watch.plan(best, noise[best])
                chosen.append(best)
            new = np.array(chosen[done:])
            parts.append(run.simulate(self.later, self.index, states[new], sizes[new], self.rng))
            watch.observe(parts[-1].means)
            if self._good_enough(size + len(chosen), watch.mean[n:], watch.variance[n:]):
                break
        self._absorb(points[chosen], Batches.join(parts))
        return True

    def _absorb(self, points: Array, batches: Batches) -> None:
        self.points = np.vstack([self.points, points])
        self.batches = Batches.join([self.batches, batches])
        if len(self.points) - self.fitted_at >= (self.method.refit_every or np.inf):
            self._refit()
        else:
            noise = self.run.noise(points, batches)
            self.posterior = self.posterior.update(points, batches.means, noise)

    def grow(self) -> Rule:
        method = self.method
        while len(self.points) < method.n_sites:
            room = [method.n_sites - len(self.points), method.renew_every]
            if method.refit_every:
                room.append(self.fitted_at + method.refit_every - len(self.points))
            if not self._add(min(room)):
                break
        if method.refit_every and self.fitted_at < len(self.points):
            self._refit()
        sample = self.visited[:_LOSS_POINTS]
        moments = self.posterior.predict(sample), self.posterior.variance(sample)
        self._good_enough(len(self.points), *moments)
        history = np.array(list(self.history.items()))
        # A copy of the posterior leaves its cached factor behind.
        return self.run.finish(replace(self.posterior), self.points, self.batches, history)
