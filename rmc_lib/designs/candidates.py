"""What Algorithm 2 needs to know of states that it has not sampled (section 5)."""

import numpy as np

from rmc_lib.designs.acquisition import Acquisition, local_loss
from rmc_lib.designs.batches import Batches, Sampler
from rmc_lib.designs.design import Design, draw_sites
from rmc_lib.designs.growing import GrowingFit
from rmc_lib.designs.metamodel import Metamodel, NoiseModel, smoothing_kernel
from rmc_lib.kriging.emulator import HasVariance
from rmc_lib.simulator.model_adapter import offered_density
from rmc_lib.support import Array, ArrayLike, Generator
from rmc_lib.support.abilities import takes_one_argument

_DENSITY_POINTS = 1000
_LOSS_POINTS = 300
# An interpolator knows a value already where less than this share of the prior variance is left.
_KNOWN = 1e-5


class Visits:
    """The distribution of the state on the metamodel's date, estimated from `pilot` states.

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
        """Draw `n` sites from a design, and keep those at which there is a decision to make."""
        sites = draw_sites(design, self.metamodel.problem, self.metamodel.date, n, rng)
        return self._deciding(sites)

    def density(self, states: Array, points: Array) -> Array:
        """Return the density p(t, x | 0, X_0) up to a factor, in closed form or by estimation."""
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
        """Compute the integrated loss of eq. 3.9, from the posterior at the `sample`."""
        return self.share * local_loss(mean, np.sqrt(variance)).sum() / max(len(mean), 1)


class Candidates:
    """The candidates of Algorithm 2's step 6, from which up to `room` sites are chosen.

    An acquisition function with one argument receives this object. Each of its arrays has a row for
    each candidate, and reflects all the sites that have been chosen so far.

    Attributes
    ----------
    states, points : arrays of shape (n, dim)
        The candidates, and the emulator's inputs at them, which are their features if there are
        any.
    mean, variance : arrays of shape (n,)
        The posterior mean and variance of the timing value.
    noise : array of shape (n,)
        The variance that one more batch mean would have.
    density : array of shape (n,)
        The density of the state on this date, up to a constant factor.
    surface : object
        The emulator's fit to all the batches so far.
    problem, date : Problem and float
        The problem that is being solved, and the date in years.
    """

    def __init__(self, states: Array, fit: GrowingFit, visits: Visits, room: int) -> None:
        metamodel = fit.metamodel
        self.problem = metamodel.problem
        self.date = metamodel.date
        self.states = states
        self.points = metamodel.inputs(states)
        self.sizes = metamodel.batch_sizes(states)
        self.density = visits.density(states, self.points)
        self.scores = np.zeros(len(states))
        self._fit = fit
        self._visits = visits
        self._tracker = fit.tracker(np.vstack([self.points, visits.sample]), room)
        self._least_variance = 0.0
        if metamodel.interpolates:
            self.noise = np.zeros(len(states))
            self._least_variance = _KNOWN * self._tracker.prior_variance
        elif self._tracker.nugget is None:
            seen = NoiseModel(metamodel.inputs(fit.batches.sites), fit.batches.variances)
            self.noise = seen.predict(self.points) / self.sizes
        else:
            self.noise = np.full(len(states), self._tracker.nugget)

    @property
    def mean(self) -> Array:
        return self._tracker.mean[: len(self.states)].copy()

    @property
    def variance(self) -> Array:
        return self._tracker.variance[: len(self.states)].copy()

    @property
    def surface(self) -> HasVariance:
        return self._fit.surface

    def covariance(self) -> Array:
        """Return the (n, n) posterior covariances between the candidates."""
        return self._tracker.covariance(len(self.states))

    def _scored(self, acquisition: Acquisition, variance: Array) -> Array:
        """Score the candidates by eq. 5.5 or 5.6, or by a user's own function."""
        if takes_one_argument(acquisition):
            return self._checked(acquisition(self))
        scores = acquisition(self.mean, variance.copy(), self.noise.copy())
        return self._checked(scores) * self.density

    def _checked(self, result: ArrayLike) -> Array:
        scores = np.asarray(result, dtype=float)
        if scores.shape != (len(self.states),):
            raise ValueError(
                f"the acquisition function must return one score for each of {len(self.states)} "
                f"candidates, got shape {scores.shape}"
            )
        if not np.isfinite(scores).all():
            raise ValueError(
                f"the acquisition function gave {np.sum(~np.isfinite(scores))} scores that are NaN "
                f"or infinite on date {self.date:.4g}. Does it divide by a variance of 0?"
            )
        return scores

    def choose(self, acquisition: Acquisition, count: int) -> list[int]:
        """Choose the best `count` candidates in turn, each allowing for those before it."""
        chosen = []
        for _ in range(count):
            variance = self.variance
            usable = variance >= self._least_variance
            if not usable.any():
                break
            self.scores = self._scored(acquisition, variance)
            if not self.scores[usable].any():  # All the scores vanish, so the least known wins.
                self.scores = variance
            best = int(np.where(usable, self.scores, -np.inf).argmax())
            self._tracker.plan(best, self.noise[best])
            chosen.append(best)
        return chosen

    def simulate(self, chosen: list[int], sampler: Sampler, rng: Generator) -> Batches:
        """Simulate a batch from each of the chosen candidates."""
        return sampler.batches(self.states[chosen], self.sizes[chosen], rng)

    def observe(self, batches: Batches) -> None:
        """Update the posterior with the batches of the candidates that were last chosen."""
        self._fit.add(batches)
        self._tracker.observe(batches.means)

    def integrated_loss(self) -> float:
        """Compute the integrated loss of eq. 3.9 for the design so far."""
        n = len(self.states)
        return self._visits.integrated_loss(self._tracker.mean[n:], self._tracker.variance[n:])
