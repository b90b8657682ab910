"""The options of Algorithm 1: smoothed noise, adaptive batches, a warm start and the guard."""

from dataclasses import dataclass, field, replace

import numpy as np

from rmc_lib.beyond.models.laws import tested_forward
from rmc_lib.designs.batches import Batches
from rmc_lib.designs.metamodel import Metamodel, NoiseModel
from rmc_lib.designs.rules import Rule, Rules, reach_of
from rmc_lib.kriging.emulator import Surface
from rmc_lib.kriging.kernels import Kernel
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.trends import ConstantTrend
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Indices

# A guarded rule is held flat from this share of the design's range beyond its edge.
_GUARD_MARGIN = 0.1


@dataclass
class LatestFit:
    """What one fit hands on to the next, on its own date or the one before."""

    kernel: Kernel | None = None
    noise: NoiseModel | None = None


@dataclass(frozen=True, eq=False)
class TunedMetamodel(Metamodel):
    """The paper's metamodel with the options that `Batched` explains."""

    smooth_noise: bool = False
    adaptive_batches: bool = False
    warm_start: bool = False
    guard: bool = False
    latest: LatestFit = field(default_factory=LatestFit)

    def batch_sizes(self, sites: Array) -> Indices:
        """In proportion to the standard deviation, within reason, with about the usual mean."""
        if not self.adaptive_batches or self.latest.noise is None:
            return super().batch_sizes(sites)
        sd = np.sqrt(self.latest.noise.predict(self.inputs(sites)))
        share = np.clip(sd / sd.mean(), 0.5, 2) if sd.any() else np.ones(len(sites))
        sizes = np.rint(self.batch_size * share / share.mean())
        return np.maximum(sizes, min(2, self.batch_size)).astype(int)

    def noise(self, batches: Batches) -> Array | None:
        """Halfway between the batches' own variances and those of their neighbours."""
        if not self.smooth_noise or self.interpolates or self.batch_size == 1:
            return super().noise(batches)
        assert self.latest.noise is not None
        neighbours = self.latest.noise.predict(self.inputs(batches.sites))
        return (batches.variances + neighbours) / 2 / batches.sizes

    def fit(self, batches: Batches, provisional: bool = False) -> Surface:
        points = self.inputs(batches.sites)
        self.latest.noise = NoiseModel(points, batches.variances)
        kriging, guess = self.emulator, self.latest.kernel
        if not self.warm_start or not isinstance(kriging, Kriging):
            return super().fit(batches)
        if provisional and guess and kriging.kernel.lengths is None:
            kriging = replace(kriging, kernel=guess, trend=kriging.trend or ConstantTrend())
        posterior = kriging.fit(points, batches.means, self.noise(batches), guess=guess)
        self.latest.kernel = posterior.kernel
        return posterior

    def rule(self, surface: Surface, batches: Batches) -> Rule:
        rule = super().rule(surface, batches)
        if not self.guard:
            return rule
        return replace(rule, bounds=reach_of(self.inputs(batches.sites), _GUARD_MARGIN))


def waiting_floor(problem: Problem, index: int, states: Array) -> Array | None:
    """A sure lower bound on a single right's continuation value, if one is known.

    By Jensen's inequality, a convex payoff is worth at least its value at the forward.
    """
    plain = not problem.has_income and not problem.dynamics.discounting
    model = tested_forward(problem) if plain and problem.bound_payoff.convex else None
    growth = model.forward(problem.dates[index], problem.steps[index + 1]) if model else None
    if growth is None:
        return None
    factors = np.ones(problem.dim)
    factors[: problem.n_assets] = growth
    return problem.discounts[index + 1] * problem.reward(states * factors, problem.dates[index + 1])


def worth_asking(problem: Problem, index: int, states: Array, reward: Array) -> Indices:
    """The rows that face a decision, less those in which waiting surely pays more."""
    deciding = problem.deciding(states, reward)
    guarded = index < problem.n_dates - 1 and problem.stops_once
    floor = waiting_floor(problem, index, states) if guarded else None
    return (deciding if floor is None else deciding & (reward > floor)).nonzero()[0]


class GuardedRules(Rules):
    """The guard: rules that have `bounds` are overruled where waiting surely pays more."""

    def deciding_rows(self, index: int, states: Array, reward: Array) -> Indices:
        single = self.problem.stops_once and index < len(self.by_date)
        if single and self.by_date[index].at(1).bounds is not None:
            return worth_asking(self.problem, index, states, reward)
        return super().deciding_rows(index, states, reward)
