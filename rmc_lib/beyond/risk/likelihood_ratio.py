"""Delta, gamma and theta from one set of paths, where the model's first step is Gaussian.

The spot and the time then act on a price only through the law of that step's shocks z. So each
Greek is the mean of the payoff times a score, which is a polynomial in z, and has no bias.
"""

import itertools
import math
from copy import deepcopy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.control.hermite import CONSTANT, Term, hermite
from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import Weighted, follow
from rmc_lib.beyond.models.first_step import gaussian_step
from rmc_lib.beyond.models.shocks import move_with_shocks, shock_source
from rmc_lib.designs.rules import Rules
from rmc_lib.simulator.paths import block_size
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.support import Array, Generator, Purpose, stream
from rmc_lib.support.curves import average
from rmc_lib.support.estimate import Estimate, sample_mean

_PILOT_PATHS = 10_000
# Up to this many shocks, the polynomial that is taken out has cross terms and higher degrees.
_FEW_SHOCKS = 6


class Moments(NamedTuple):
    """The means of a function of z: by itself, times z, and times z z' - I."""

    level: float
    slope: Array
    bend: Array


@dataclass(frozen=True, eq=False)
class SpotScores:
    """The scores of each delta and then of each gamma, from the derivatives of the step's mean."""

    slopes: Array
    bends: Array

    def __call__(self, z: Array) -> Array:
        along = z @ self.slopes.T
        squares = along**2 - np.sum(self.slopes**2, axis=1)
        return np.hstack([along, squares + z @ self.bends.T])

    def of(self, moments: Moments) -> Array:
        """The same Greeks of a function that has these moments."""
        curvatures = np.sum(self.slopes @ moments.bend * self.slopes, axis=1)
        return np.append(self.slopes @ moments.slope, curvatures + self.bends @ moments.slope)


@dataclass(frozen=True, eq=False)
class TimeScore:
    """Theta's score, from today's `rate` and the derivatives of the step's mean and covariance."""

    rate: float
    mean: Array
    covariance: Array

    def __call__(self, z: Array) -> Array:
        squares = np.sum(z @ self.covariance * z, axis=1) - np.trace(self.covariance)
        return (self.rate + z @ self.mean + squares / 2)[:, None]

    def of(self, moments: Moments) -> Array:
        """The theta of a function that has these moments."""
        by_mean = self.mean @ moments.slope
        by_covariance = np.sum(self.covariance * moments.bend) / 2
        return np.array([self.rate * moments.level + by_mean + by_covariance])


def _first_index(problem: Problem) -> int:
    """Of the first date after time 0."""
    return int(problem.dates[0] == 0)


def _paid_at_once(problem: Problem) -> bool:
    return problem.dates[0] == 0 and (problem.has_income or problem.switching)


def _spot_acts_directly(problem: Problem) -> bool:
    """Whether the spot sets the discount at time 0, or leaves a trace in the payoff's memory."""
    own = problem.dynamics.start
    nudge = np.zeros(len(own))
    nudge[: problem.n_assets] = 1e-6 * np.where(own == 0, 1, np.abs(own))[: problem.n_assets]
    states = np.array([problem.initial_state(start) for start in (own, own + nudge, own - nudge)])
    if np.ptp(problem.discount_at(0.0, states)):
        return True
    states[:, : len(own)] = own
    after = problem.apply_fixing(states, problem.dynamics.times[0])
    return bool(np.ptp(after, axis=0).any())


def spot_scores(problem: Problem) -> SpotScores | None:
    """The scores of delta and gamma, if the spot acts only through a Gaussian first step."""
    if _paid_at_once(problem) or _spot_acts_directly(problem):
        return None
    step = gaussian_step(problem)
    if step is None:
        return None
    derivatives = step.in_spots()
    if derivatives is None:
        return None
    return SpotScores(*derivatives)


def time_score(problem: Problem, h: float) -> TimeScore | None:
    """Theta's score, if the first step is Gaussian. The model is smooth up to twice the time `h`.

    With many shocks, or with a discount that is one of them, differences are less noisy.
    """
    noisy = problem.dynamics.dim > _FEW_SHOCKS or problem.dynamics.discounting
    if _paid_at_once(problem) or noisy:
        return None
    step = gaussian_step(problem)
    if step is None:
        return None
    derivatives = step.in_time(h)
    if derivatives is None:
        return None
    return TimeScore(average(problem.rate, 0, h), *derivatives)


class _Polynomial:
    """A polynomial in the first date's shocks, fitted to the `values` of pilot paths."""

    def __init__(self, shocks: Array, values: Array) -> None:
        columns = range(shocks.shape[1])
        if len(columns) <= _FEW_SHOCKS:
            degrees = range(1, 5)
            pairs = list(itertools.combinations(columns, 2))
        else:
            degrees = range(1, 3)
            pairs = []
        powers = [Term(j, degree) for degree in degrees for j in columns]
        self.terms = np.array([CONSTANT, *powers, *(Term(a, 1, b, 1) for a, b in pairs)])
        basis = hermite(shocks, self.terms, dtype=np.float64)
        self.weights = np.linalg.solve(basis @ basis.T, basis @ values)

        # The terms are orthonormal, so each moment is one of the weights.
        slope, squares = self.weights[1 : 1 + 2 * len(columns)].reshape(2, -1)
        bend = np.diag(math.sqrt(2) * squares)
        for (a, b), weight in zip(pairs, self.weights[1 + len(powers) :], strict=True):
            bend[a, b] = bend[b, a] = weight
        self._moments = Moments(self.weights[0], slope, bend)

    def __call__(self, shocks: Array) -> Array:
        return self.weights @ hermite(shocks, self.terms, dtype=np.float64)

    def moments(self, share: float) -> Moments:
        """In the shocks of a first step that takes this `share` of the time to the first date."""
        level, slope, bend = self._moments
        return Moments(level, math.sqrt(share) * slope, share * bend)


def by_likelihood_ratio(
    rules: Rules,
    control: Control | None,
    scores: list[SpotScores | TimeScore],
    n_paths: int,
    seed: int,
) -> Estimate:
    """The Greeks of all the `scores`, one after another in a single array.

    A polynomial whose own Greeks are known is first taken out of the payoffs, to lessen the noise.
    """
    problem = rules.problem
    first = _first_index(problem)
    length = problem.dynamics.times[0]

    # On the way to the first date, the control would cancel the very move that is measured.
    steps = np.arange(problem.n_dates)
    later = control and Weighted(control, (steps > first).astype(float), steps)

    def run(rng: Generator, n: int) -> tuple[Array, Array, Array]:
        """The shocks of the first step, those up to the first date, and the payoffs."""
        starts = np.tile(problem.start, (n, 1))
        _, shocks = move_with_shocks(problem, first, starts, deepcopy(rng))
        assert shocks is not None
        z = shocks.normals
        if length < problem.dates[first]:
            own = starts[:, : problem.dynamics.dim].copy()
            z = shock_source(problem).step(own, 0.0, length, deepcopy(rng))[1].normals
        return z, shocks.normals, follow(rules, START, starts, rng, later).controlled

    n_pilots = max(_PILOT_PATHS, 20 * problem.dynamics.dim)
    _, shocks, values = run(stream(seed, Purpose.GREEK), n_pilots)
    polynomial = _Polynomial(shocks, values)
    moments = polynomial.moments(length / problem.dates[first])
    known = np.concatenate([score.of(moments) for score in scores])

    def sample(block: int, n: int) -> Array:
        z, shocks, values = run(stream(seed, Purpose.GREEK, block), n)
        rest = values - polynomial(shocks)
        return known + rest[:, None] * np.hstack([score(z) for score in scores])

    return sample_mean(sample, n_paths, block_size(problem), "Greeks")
