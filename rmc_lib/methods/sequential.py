"""Algorithm 2: grow each date's design where a wrong decision is likely and costly."""

from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from rmc_lib.designs.space_filling import Design
from rmc_lib.designs.spread import far_apart, prepared
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.methods.backward import Run
from rmc_lib.methods.batched import Batched, BatchedRun
from rmc_lib.methods.loss import ZCSUR, Acquisition, losses
from rmc_lib.methods.noise import NoiseModel, smoothing_kernel
from rmc_lib.methods.rules import Rule, Rules
from rmc_lib.methods.watch import Watch
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import Batches
from rmc_lib.simulation.moves import move
from rmc_lib.simulation.paths import stored_paths
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices, assign, spread
from rmc_lib.support.parts import claim
from rmc_lib.support.streams import Purpose, stream

_LOSS_POINTS = 300
_ASTRIDE_DRAWS = 2000
_KNOWN = 1e-5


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
    n_boundary: add up to this many first sites along the next date's boundary. With close dates,
        a boundary that is misplaced once is slow to move back.
    lookahead: simulate this many leading candidates at once, and keep each batch unseen until its
        site is chosen. The design's law is the same, and small batches cost far less time.
        Batches that are never chosen are not counted as simulations.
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
    n_boundary: int = 0
    lookahead: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_initial is None:
            assign(self, n_initial=max(self.n_sites // 3, 1))
        counts = ["n_initial", "n_candidates", "renew_every", "per_round", "n_pilot", "lookahead"]
        for name in counts + ([] if self.refit_every is None else ["refit_every"]):
            assign(self, **{name: checks.count(name, getattr(self, name))})
        assign(self, n_boundary=checks.count("n_boundary", self.n_boundary, 0))
        checks.within_limit("n_initial", self.n_initial or 0, self.n_sites, "raise n_sites")
        checks.site_count("n_initial + n_boundary", (self.n_initial or 0) + self.n_boundary)
        checks.within_limit("n_candidates", self.n_candidates, 10 * checks.MAX_SITES, "use fewer")
        checks.offers("acquisition", self.acquisition, "__call__")
        if self.tolerance is not None:
            checks.number("tolerance", self.tolerance, 0)

    def start(self, problem: Problem, seed: int) -> Run:
        return SequentialRun(self, problem, seed)


class SequentialRun(BatchedRun):
    method: Sequential

    def __init__(self, method: Sequential, problem: Problem, seed: int) -> None:
        super().__init__(method, problem, seed)
        self.pilot = stored_paths(problem, problem.start, method.n_pilot, seed, Purpose.VISITS)
        self.n_steps += method.n_pilot * problem.n_dates
        self.candidates = self.design
        if method.candidates is getattr(method.design, "source", self):
            self.candidates = getattr(self.design, "source", self.design)
        elif method.candidates is not None:
            self.candidates = prepared(method.candidates, problem, stream(seed, Purpose.POOL, 1))

    def _astride(self, later: Rules, index: int, rng: np.random.Generator) -> Array:
        """States that one step carries across the next date's boundary, or from which it could."""
        problem = self.problem
        states = self.draw(self.candidates, index, _ASTRIDE_DRAWS, rng)
        if not len(states):
            return states
        sides = []
        for x in (states, move(problem, index + 1, states, rng)[0]):
            reward, rights = (
                problem.reward(x, problem.dates[index + 1]),
                np.full((len(x), 1), self.rights),
            )
            sides.append(later.exercising(index + 1, x, reward, rights)[:, 0])
        crossing = states[sides[0] != sides[1]]
        if not len(crossing):
            return crossing
        points = self.points(index, crossing)
        return crossing[far_apart(points / spread(points), self.method.n_boundary, rng)]

    def one_rule(self, later: Rules, index: int, rng: np.random.Generator) -> Rule:
        sites = self.draw(self.design, index, self.method.n_initial or 1, rng)
        if not len(sites):
            return Rule()
        if self.method.n_boundary:
            sites = np.vstack([sites, self._astride(later, index, rng)])
        batches = self.simulate(later, index, sites, self.sizes(self.points(index, sites)), rng)
        return Growth(self, later, index, batches, rng).grow(self.method.n_sites)


class Growth:
    """One date's design as it grows from its first `batches`."""

    def __init__(
        self,
        run: SequentialRun,
        later: Rules,
        index: int,
        batches: Batches,
        rng: np.random.Generator,
    ) -> None:
        self.run, self.method, self.later, self.index, self.rng = run, run.method, later, index, rng
        self.points, self.batches = run.points(index, batches.sites), batches
        # A kernel that will be fitted at the end can start as the later date's.
        growing = len(self.points) < self.method.n_sites
        self._refit(borrow=bool(self.method.refit_every) and growing and run.can_borrow(index))
        # Only states in the money face a decision, so only they carry a loss.
        pilot = run.pilot[index]
        deciding = self._deciding(pilot)
        self.share = len(deciding) / len(pilot)
        self.visited = run.points(index, deciding[:1000]) if len(deciding) else self.points[:0]
        self.history: dict[int, float] = {}

    def _deciding(self, states: Array) -> Array:
        problem = self.run.problem
        return states[problem.deciding(states, problem.reward(states, problem.dates[self.index]))]

    def _refit(self, borrow: bool = False) -> None:
        surface = self.run.fit(self.index, self.points, self.batches, borrow)
        if not isinstance(surface, Posterior):
            raise TypeError(f"a sequential design needs Kriging, got {self.method.emulator!r}")
        self.posterior, self.fitted_at, self.borrowed = surface, len(self.points), borrow

    def _density(self, states: Array, points: Array) -> Array:
        """p(t, x | 0, X_0) up to a factor: in closed form, or else by a kernel estimate."""
        problem = self.run.problem
        model, date = problem.model, problem.dates[self.index]
        plain = self.method.features is None and date > 0 and not problem.terms.names
        if plain and claim(model, "has_density"):
            return model.density(date, states)
        if not len(self.visited):
            return np.ones(len(points))
        weights = np.ones(len(self.visited))
        return smoothing_kernel(self.visited).correlation_sum(self.visited, weights, points)

    def _record(self, size: int, mean: Array, variance: Array) -> None:
        """Note the integrated loss (eq. 3.9) at this many sites."""
        self.history[size] = self.share * losses(mean, variance).sum() / max(len(mean), 1)

    def _good_enough(self, size: int) -> bool:
        return self.method.tolerance is not None and self.history[size] <= self.method.tolerance

    def _add(self, n_new: int) -> bool:
        """Add up to `n_new` sites from one set of candidates; False if growth should end."""
        run, method, size = self.run, self.method, len(self.points)
        states = self._deciding(run.draw(run.candidates, self.index, method.n_candidates, self.rng))
        if not (n := len(states)):
            return False
        points = run.points(self.index, states)
        weight, sizes = self._density(states, points), run.sizes(points)
        if exact := run.interpolates(self.index):
            noise = np.zeros(n)
        elif self.posterior.nugget is None:
            noise = NoiseModel(self.points, self.batches.variances).predict(points) / sizes
        else:
            noise = np.full(n, self.posterior.nugget)
        watch = Watch(self.posterior, np.vstack([points, self.visited[:_LOSS_POINTS]]), n_new)
        self._record(size, watch.mean[n:], watch.variance[n:])
        if self._good_enough(size):
            return False
        chosen: list[int] = []
        stock: dict[int, Batches] = {}
        parts = []
        while len(chosen) < n_new:
            done = len(chosen)
            for _ in range(min(method.per_round, n_new - done)):
                # An interpolator cannot take a second value where it already knows one.
                usable = watch.variance[:n] >= exact * _KNOWN * self.posterior.kernel.variance
                if not usable.any():
                    break
                scores = method.acquisition(watch.mean[:n], watch.variance[:n], noise) * weight
                scores = scores if scores[usable].any() else watch.variance[:n]
                best = int((np.where(usable, scores, -np.inf) if exact else scores).argmax())
                watch.plan(best, noise[best])
                chosen.append(best)
            if not len(new := np.array(chosen[done:])):
                break
            if method.lookahead > 1:
                parts.append(
                    Batches.join(
                        [self._take(i, stock, scores, states, sizes) for i in new.tolist()]
                    )
                )
            else:
                parts.append(
                    run.simulate(self.later, self.index, states[new], sizes[new], self.rng)
                )
            watch.observe(parts[-1].means)
            self._record(size + len(chosen), watch.mean[n:], watch.variance[n:])
            if self._good_enough(size + len(chosen)):
                break
        if not chosen:
            return False
        self._absorb(points[chosen], Batches.join(parts))
        return True

    def _take(
        self, i: int, stock: dict[int, Batches], scores: Array, states: Array, sizes: Indices
    ) -> Batches:
        """Candidate i's batch. If it is not in `stock`, the best-scored others are run with it."""
        if i not in stock:
            leading = np.argsort(-scores)[: self.method.lookahead + len(stock)].tolist()
            rows = [i, *(j for j in leading if j != i and j not in stock)][: self.method.lookahead]
            lives = np.zeros(sizes[rows].sum(), dtype=np.int64)
            batches = self.run.simulate(
                self.later, self.index, states[rows], sizes[rows], self.rng, lives
            )
            stock.update(zip(rows, batches.apart(lives), strict=True))
        self.run.n_steps += stock[i].n_steps
        return stock.pop(i)

    def _absorb(self, points: Array, batches: Batches) -> None:
        self.points = np.vstack([self.points, points])
        self.batches = Batches.join([self.batches, batches])
        if len(self.points) - self.fitted_at >= (self.method.refit_every or np.inf):
            self._refit()
        else:
            noise = self.run.noise(self.index, points, batches)
            self.posterior = self.posterior.update(points, batches.means, noise)

    def grow(self, n_sites: int) -> Rule:
        method = self.method
        while len(self.points) < n_sites:
            room = [n_sites - len(self.points), method.renew_every]
            if method.refit_every:
                room.append(self.fitted_at + method.refit_every - len(self.points))
            if not self._add(min(room)):
                break
        if method.refit_every and (self.borrowed or self.fitted_at < len(self.points)):
            self._refit()
        sample = self.visited[:_LOSS_POINTS]
        moments = self.posterior.predict(sample), self.posterior.variance(sample)
        self._record(len(self.points), *moments)
        history = np.array(list(self.history.items()))
        # A copy of the posterior leaves its cached factor behind.
        return self.run.finish(replace(self.posterior), self.points, self.batches, history)
