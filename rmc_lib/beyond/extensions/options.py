"""The options of Algorithms 1 and 2 that are not in the paper. Each is a keyword of `Batched` or
`Sequential`, and a class here.
"""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import Ending, ValueSampler
from rmc_lib.beyond.features.spread import spread_out
from rmc_lib.beyond.features.widened_sites import Probabilistic
from rmc_lib.beyond.levels.holders import exercises
from rmc_lib.beyond.models.laws import tested_forward
from rmc_lib.designs.algorithm_1 import algorithm_1
from rmc_lib.designs.batches import Batches, Sampler
from rmc_lib.designs.candidates import Candidates
from rmc_lib.designs.design import Design, draw_sites
from rmc_lib.designs.metamodel import Metamodel, NoiseModel
from rmc_lib.designs.rules import Features, Rule, Rules, featured, reach_of
from rmc_lib.designs.space_filling import GivenSites
from rmc_lib.kriging.emulator import Surface, WarmStarts
from rmc_lib.kriging.kernels import Matern52
from rmc_lib.kriging.kriging import Kriging
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.kriging.trends import LinearTrend
from rmc_lib.simulator.paths import move
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Indices, Purpose, offered, stream

# A guarded rule is held flat from this share of the design's range beyond its edge.
_GUARD_MARGIN = 0.1


@dataclass
class LatestFit:
    """What one fit hands on to the next, on its own date or the one before."""

    surface: Surface | None = None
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
        if sd.any():
            share = np.clip(sd / sd.mean(), 0.5, 2)
        else:
            share = np.ones(len(sites))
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
        earlier = self.latest.surface
        warm = offered(self.emulator, WarmStarts)
        if self.warm_start and warm and earlier is not None:
            noise = self.noise(batches)
            surface = warm.fit_after(earlier, points, batches.means, noise, provisional)
        else:
            surface = super().fit(batches)
        self.latest.surface = surface
        return surface

    def rule(self, surface: Surface, batches: Batches) -> Rule:
        rule = super().rule(surface, batches)
        if not self.guard:
            return rule
        return replace(rule, bounds=reach_of(self.inputs(batches.sites), _GUARD_MARGIN))


def waiting_floor(problem: Problem, index: int, states: Array) -> Array | None:
    """A sure lower bound on a single right's continuation value, if one is known.

    By Jensen's inequality, a convex payoff is worth at least its value at the forward.
    """
    if problem.has_income or problem.dynamics.discounting or not problem.bound_payoff.convex:
        return None
    model = tested_forward(problem)
    if not model:
        return None
    growth = model.forward(problem.dates[index], problem.schedule.steps[index + 1])
    if growth is None:
        return None
    factors = np.ones(problem.dim)
    factors[: problem.n_assets] = growth
    return problem.discounts[index + 1] * problem.reward(states * factors, problem.dates[index + 1])


def worth_asking(problem: Problem, index: int, states: Array, reward: Array) -> Indices:
    """The rows that face a decision, less those in which waiting surely pays more."""
    deciding = problem.deciding(states, reward)
    if index < problem.n_dates - 1 and problem.stops_once:
        floor = waiting_floor(problem, index, states)
        if floor is not None:
            deciding = deciding & (reward > floor)
    return deciding.nonzero()[0]


class GuardedRules(Rules):
    """The guard: rules that have `bounds` are overruled where waiting surely pays more."""

    def deciding_rows(self, index: int, states: Array, reward: Array) -> Indices:
        single = self.problem.stops_once and index < len(self.by_date)
        if single and self.by_date[index].at(1).bounds is not None:
            return worth_asking(self.problem, index, states, reward)
        return super().deciding_rows(index, states, reward)


_DRAWS = 2000


@dataclass(frozen=True)
class AlongBoundary:
    """The sites of `design`, and up to `n_boundary` states of `source` that one step carries
    across the boundary of the `later` rules. With close dates, a misplaced one is slow to mend."""

    design: Design
    source: Design
    n_boundary: int
    later: Rules
    rights: int
    features: Features | None

    def sites(self, problem: Problem, date: float, n: int, rng: Generator) -> Array:
        sites = draw_sites(self.design, problem, date, n, rng)
        if not len(sites):
            return sites
        states = draw_sites(self.source, problem, date, _DRAWS, rng)
        if not len(states):
            return sites
        following = problem.date_index(date) + 1
        moved = move(problem, following, states, rng)
        before, after = (exercises(self.later, following, x, self.rights) for x in (states, moved))
        crossing = states[before != after]
        if not len(crossing):
            return sites
        points = featured(self.features, problem, date, crossing)
        return np.vstack([sites, spread_out(crossing, points, self.n_boundary, rng)])


class PrefetchedCandidates(Candidates):
    """Whenever a chosen candidate has no batch in stock, `lookahead` of the best get one.

    That spares Python's cost for each small batch. A batch stays unseen until its site is chosen,
    so the design's law does not change.
    """

    def __init__(self, *arguments: Any, lookahead: int) -> None:
        super().__init__(*arguments)
        self.lookahead = lookahead
        self.stock: dict[int, Batches] = {}

    def _restock(self, first: int, sampler: Sampler, rng: Generator) -> None:
        leading = np.argsort(-self.scores)[: self.lookahead + len(self.stock)].tolist()
        others = [i for i in leading if i != first and i not in self.stock]
        rows = [first, *others][: self.lookahead]
        sites = self.states[rows]
        sizes = self.sizes[rows]
        values, steps = sampler.sample(sites.repeat(sizes, axis=0), rng)
        batches = Batches.of(sites, sizes, values)
        means = batches.means - sampler.baseline(sites)
        for k, n_steps in enumerate(np.add.reduceat(steps, sizes.cumsum() - sizes).tolist()):
            i = slice(k, k + 1)
            self.stock[rows[k]] = Batches(
                sites[i], means[i], batches.variances[i], sizes[i], n_steps
            )

    def simulate(self, chosen: list[int], sampler: Sampler, rng: Generator) -> Batches:
        taken = []
        for i in chosen:
            if i not in self.stock:
                self._restock(i, sampler, rng)
            taken.append(self.stock.pop(i))
        return Batches.join(taken)


_KRIGING = Kriging(Matern52(), LinearTrend(), tolerance=0.2, restarts=False)
_POOL = 4000
_LEAST_POOL = 200
_LEAST_SITES = 20
_SITES_PER_FEATURE = 120
_MOST_SITES = 360
# A value takes this many times the paths of a date's rule.
_PATHS = 8
# The error allowed on unseen batches, as a share of their mean value.
_LARGEST_MISFIT = 0.003
# After this many failures in a row, no more values are tried.
_PATIENCE = 3


def _predicts_unseen(fit: Posterior) -> bool:
    """Whether four fifths of the batches predict the rest, up to their noise."""
    cut = 4 * len(fit.sites) // 5
    seen = Kriging(fit.kernel, fit.trend).fit(fit.sites[:cut], fit.values[:cut], fit.noise[:cut])
    misses = (seen.predict(fit.sites[cut:]) - fit.values[cut:]) ** 2 - fit.noise[cut:]
    return bool(np.median(misses) <= (_LARGEST_MISFIT * np.abs(fit.values).mean()) ** 2)


class Horizons:
    """The values of one fit, `spacing` dates apart, each from several times `n_paths` paths.

    Later paths can end on these kriged continuation values, which makes a fit's cost linear in the
    dates. A value is used only if it predicts batches that it has not seen, so features that lose
    too much leave the paths at their full length.
    """

    def __init__(
        self, problem: Problem, spacing: int, features: Features | None, n_paths: int, seed: int
    ) -> None:
        self.problem = problem
        self.spacing = spacing
        self.features = features
        self.n_paths = n_paths
        self.rng = stream(seed, Purpose.POOL, 2)
        self.source = Probabilistic(False, widen=1.0).prepared(problem, self.rng)
        self.endings: list[Ending] = []
        self.latest = LatestFit()
        self.failures = 0

    def ending(self, index: int) -> Ending | None:
        """The first value that is far enough from date `index` for its errors to average out."""
        earliest = index + self.spacing // 2
        return next((ending for ending in reversed(self.endings) if ending.on >= earliest), None)

    def _sites(self, rules: Rules, index: int) -> Array:
        """Well-spread states in which the rules continue on date `index`."""
        date = self.problem.dates[index]
        pool = self.source.sites(self.problem, date, _POOL, self.rng)
        pool = pool[~exercises(rules, index, pool, 1)]
        if len(pool) < _LEAST_POOL:
            return pool[:0]
        points = featured(self.features, self.problem, date, pool)
        n_sites = min(_SITES_PER_FEATURE * points.shape[1], _MOST_SITES)
        return spread_out(pool, points, n_sites, self.rng)

    def extend(self, rules: Rules, index: int, control: Control | None) -> None:
        """Fit a value on date `index` if one is due."""
        left = len(rules.by_date) - index
        if not left or left % self.spacing or index < self.spacing or self.failures >= _PATIENCE:
            return
        sites = self._sites(rules, index)
        if len(sites) < _LEAST_SITES:
            return
        size = max(_PATHS * self.n_paths // len(sites), 20)
        metamodel = TunedMetamodel(
            problem=self.problem,
            date=self.problem.dates[index],
            emulator=_KRIGING,
            batch_size=size,
            features=self.features,
            smooth_noise=True,
            warm_start=True,
            latest=self.latest,
        )
        sampler = ValueSampler(self.problem, rules, index, control, ending=self.ending(index))
        rule = algorithm_1(GivenSites(sites), len(sites), sampler, metamodel, self.rng)
        fit = cast(Posterior, rule.surface)
        if _predicts_unseen(fit):
            self.failures = 0
            self.endings.append(Ending(index, lambda x: fit.predict(metamodel.inputs(x))))
        else:
            self.failures += 1
