"""One date's timing value, learnt with no features: a network, unless a polynomial does better.

For one right, the learnt value is then the single feature of a kriging fit, as in the paper.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from rmc_lib.beyond.features.maps import Joined, Reward, State
from rmc_lib.beyond.features.radial import ridge_fit
from rmc_lib.beyond.learning.network import NetworkSurface, Trainer
from rmc_lib.beyond.levels.holders import SharedFit
from rmc_lib.designs.batches import Batches
from rmc_lib.designs.rules import DateRule, Rule, reach_of
from rmc_lib.kriging.emulator import Surface
from rmc_lib.kriging.kernels import Matern52
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.trends import LinearTrend
from rmc_lib.lsmc.polynomial import BasisSurface, Polynomial
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Mask, Purpose, blocks, stored_as, stream
from rmc_lib.support.threads import summed

_HELD_OUT = 5  # One path in this many.
_MOST_QUADRATIC = 16
_LEAST_PATHS = 200
_SITES = 20


@stored_as("Learnt")
@dataclass(frozen=True, eq=False, repr=False)
class Learnt:
    """The feature map whose one column is a `surface` of the payoff and the state.

    `reach` has a low and a high row of those, between which the surface had data.
    """

    surface: Surface
    reach: Array

    def __repr__(self) -> str:
        return f"Learnt({self.surface})"

    def __call__(self, problem: Problem, date: float, states: Array) -> Array:
        return self.surface.predict(PAYOFF_AND_STATE(problem, date, states))[:, None]


PAYOFF_AND_STATE = Joined([Reward(), State()])


def _refitted(
    surface: NetworkSurface, points: Array, targets: Array, weights: Array
) -> NetworkSurface:
    """The network with its last layer solved by weighted least squares."""

    def sums(rows: slice) -> tuple[Array, Array]:
        basis = surface.basis(points[rows]).astype(float)
        weighted = basis * weights[rows]
        return weighted @ basis.T, targets[:, rows] @ weighted.T

    gram, moments = summed(sums, blocks(len(points), 4096))
    return surface.with_coefficients(ridge_fit(gram, moments))


class TimingLearner:
    """Fits each date in turn, and counts which candidate did better on the held-out paths."""

    def __init__(self, n_steps: int, seed: int) -> None:
        self.rng = stream(seed, Purpose.NETWORK, 2)
        self.trainer = Trainer(n_steps, self.rng)
        self.wins: Counter[str] = Counter()

    def _network(self, points: Array, timing: Array, guide: Array) -> BasisSurface:
        """Trained mostly where the `guide`, a rough timing value, is near zero."""
        nearness = np.abs(guide).min(axis=0)
        weights = 1 / (1 + (nearness / (np.quantile(nearness, 0.4) or 1.0)) ** 2) + 0.03
        n_rows = min(2 * len(points), 300_000)
        rows = self.rng.choice(len(points), n_rows, p=weights / weights.sum())
        some = np.unique(np.geomspace(1, len(timing), 4).round().astype(int)) - 1
        surface = self.trainer.train(points[rows], timing[some][:, rows])[0]
        return _refitted(surface, points, timing, weights)

    def _surface(self, points: Array, timing: Array, guide: Array) -> BasisSurface:
        """A surface for each row of realised `timing` values."""
        held = np.arange(len(points)) % _HELD_OUT == 0
        if len(points) < _LEAST_PATHS or not np.ptp(points, axis=0).any():
            self.wins["polynomial"] += 1
            if len(points) < 20 * points.shape[1]:
                degree = 0
            else:
                degree = 1
            return Polynomial(degree).fit_surface(points, timing)
        seen = ~held
        if points.shape[1] <= _MOST_QUADRATIC:
            degree = 2
        else:
            degree = 1
        polynomial = Polynomial(degree).fit_surface(points[seen], timing[:, seen])
        network = self._network(points[seen], timing[:, seen], guide[:, seen])
        candidates = {"network": network, "polynomial": polynomial}

        def gain(name: str) -> float:
            return -np.sum(timing[:, held] * (candidates[name].table(points[held]) <= 0))

        best = max(candidates, key=gain)
        self.wins[best] += 1
        return candidates[best]

    def fit(
        self, states: Array, reward: Array, waiting: Array, expected: Array
    ) -> tuple[DateRule, Mask]:
        """A rule from the realised margins of `waiting`, and where it exercises each right."""
        points = np.column_stack([reward, states])
        reach = reach_of(points)
        timing = waiting - reward
        surface = self._surface(points, timing, expected - reward)
        learnt = surface.table(points)
        if len(timing) == 1:
            return kriged(Learnt(surface, reach), states, learnt[0], timing[0]), learnt <= 0
        rule = Rule(surface, PAYOFF_AND_STATE, n_paths=len(states), reach=reach)
        return SharedFit(rule), learnt <= 0


def kriged(feature: Learnt, states: Array, fitted: Array, timing: Array) -> Rule:
    """Kriging of the realised `timing` values on their `fitted` ones, in batches of like paths."""
    order = fitted.argsort()
    n_sites = min(_SITES, max(len(order) // 50, 1))
    edges = np.linspace(0, len(order), n_sites + 1).astype(int)
    middles = order[(edges[:-1] + edges[1:]) // 2]
    misses = Batches.of(states[middles], np.diff(edges), (timing - fitted)[order])
    batches = replace(misses, means=fitted[middles] + misses.means)
    noise = (batches.variances + batches.variances.mean()) / 2 / batches.sizes
    kernel = Matern52(np.ptp(fitted[middles]) / 2 or 1.0, noise.mean() or 1e-12)
    sites = fitted[middles, None]
    # The trend is the learnt value itself, so that kriging only corrects it.
    fit = Kriging(kernel, LinearTrend()).fit(sites, batches.means, noise)
    return Rule(fit, feature, batches=batches, n_paths=len(states), reach=reach_of(fitted[:, None]))
