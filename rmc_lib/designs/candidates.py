"""What Algorithm 2 needs to know of states that it has not sampled (section 5)."""

import numpy as np

from rmc_lib.designs.acquisition import Acquisition, local_loss
from rmc_lib.designs.batches import Batches, Sampler
from rmc_lib.designs.design import Design, draw_sites
from rmc_lib.designs.metamodel import Metamodel, NoiseModel, smoothing_kernel
from rmc_lib.kriging.posterior import IncrementalPosterior, Posterior
from rmc_lib.simulator.model_adapter import offered_density
from rmc_lib.support import Array, Generator

_DENSITY_POINTS = 1000
_LOSS_POINTS = 300
# An interpolator knows a value already where less than this share of the prior variance is left.
_KNOWN = 1e-5


class Visits:
    """Where paths are on the metamodel's date, as `pilot` states show it.

    Only states in the money face a decision, so only they carry a loss.
    """

    def __init__(self, metamodel: Metamodel, pilot: Array) -> None:
        self.metamodel = metamodel
        deciding = self._deciding(pilot)
        self.share = len(deciding) / len(pilot)
        seen = deciding[:_DENSITY_POINTS]
        if len(seen):
            self.points = metamodel.inputs(seen)
        else:
            self.points = metamodel.inputs(pilot[:1])[:0]
        self.sample = self.points[:_LOSS_POINTS]

    def _deciding(self, states: Array) -> Array:
        problem = self.metamodel.problem
        return states[problem.deciding(states, problem.reward(states, self.metamodel.date))]

    def candidates(self, design: Design, n: int, rng: Generator) -> Array:
        """Those of a design's `n` sites that face a decision."""
        sites = draw_sites(design, self.metamodel.problem, self.metamodel.date, n, rng)
        return self._deciding(sites)

    def density(self, states: Array, points: Array) -> Array:
        """p(t, x | 0, X_0) up to a factor: in closed form, or else by a kernel estimate."""
        problem = self.metamodel.problem
        date = self.metamodel.date
        plain = self.metamodel.features is None and date > 0 and not problem.has_memory
        if plain and (model := offered_density(problem.model)):
            return model.density(date, states)
        if not len(self.points):
            return np.ones(len(points))
        weights = np.ones(len(self.points))
        return smoothing_kernel(self.points).correlation_sum(self.points, weights, points)

    def integrated_loss(self, mean: Array, variance: Array) -> float:
        """Eq. 3.9, from the posterior at the `sample`."""
        return self.share * local_loss(mean, np.sqrt(variance)).sum() / max(len(mean), 1)


class Candidates:
    """The candidate set of step 6, with the posterior there as up to `room` sites are added."""

    def __init__(
        self, states: Array, posterior: Posterior, batches: Batches, visits: Visits, room: int
    ) -> None:
        metamodel = visits.metamodel
        points = metamodel.inputs(states)
        self.states = states
        self.visits = visits
        self.sizes = metamodel.batch_sizes(states)
        self.density = visits.density(states, points)
        self.scores = np.zeros(len(states))
        self.posterior = IncrementalPosterior(posterior, np.vstack([points, visits.sample]), room)
        self.least_variance = 0.0
        if metamodel.interpolates:
            self.noise = np.zeros(len(states))
            self.least_variance = _KNOWN * posterior.kernel.variance
        elif posterior.nugget is None:
            self.noise = NoiseModel(posterior.sites, batches.variances).predict(points) / self.sizes
        else:
            self.noise = np.full(len(states), posterior.nugget)

    def choose(self, acquisition: Acquisition, count: int) -> list[int]:
        """The best `count` candidates in turn, each given that those before will be sampled."""
        n = len(self.states)
        chosen = []
        for _ in range(count):
            mean = self.posterior.mean[:n]
            variance = self.posterior.variance[:n]
            usable = variance >= self.least_variance
            if not usable.any():
                break
            # Eqs. 5.5 and 5.6. Where all the scores vanish, the least known candidate wins.
            scores = acquisition(mean, variance, self.noise) * self.density
            self.scores = scores if scores[usable].any() else variance
            best = int(np.where(usable, self.scores, -np.inf).argmax())
            self.posterior.plan(best, self.noise[best])
            chosen.append(best)
        return chosen

    def simulate(self, chosen: list[int], sampler: Sampler, rng: Generator) -> Batches:
        """A batch from each of the chosen candidates."""
        return sampler.batches(self.states[chosen], self.sizes[chosen], rng)

    def observe(self, means: Array) -> None:
        """Take in the batch means of the candidates that were last chosen."""
        self.posterior.observe(means)

    def integrated_loss(self) -> float:
        """Eq. 3.9, as the design now stands."""
        n = len(self.states)
        return self.visits.integrated_loss(self.posterior.mean[n:], self.posterior.variance[n:])
