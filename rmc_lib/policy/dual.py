"""The duality gap: Andersen and Broadie's (2004), and with several rights that of Bender,
Schoenmakers and Zhang (2015).

Take as martingales those of the policy's own values, one for each number of rights. A holder who
sees a whole path but pays those martingales can then beat the policy's price only by the sum of
the advantages of departing from it: -T for exercising where it waits, and T for waiting where it
exercises, with T its true timing value. The mean of the largest such sum bounds what the policy
leaves on the table.

Inner simulations estimate T without bias, so their noise can only raise the bound, however their
numbers are chosen beforehand. They go where a departure could pay. States in which an optimal
holder surely waits are skipped, as in Broadie and Cao (2008).
"""

from dataclasses import dataclass

import numpy as np

from rmc_lib.control.variate import Control
from rmc_lib.extensions.follow import follow, independent_paths
from rmc_lib.extensions.guard import worth_asking
from rmc_lib.extensions.rights import forced, waiting_against_exercise
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.methods.noise import NoiseModel
from rmc_lib.methods.rules import Rule, Rules
from rmc_lib.policy.estimate import Estimate, sample_mean
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import Batches
from rmc_lib.simulation.moves import move
from rmc_lib.simulation.paths import block_size
from rmc_lib.support.arrays import Array, Indices, Mask
from rmc_lib.support.streams import Purpose, stream

# At the default n_inner, a departure that looks like a loss is simulated until that loss is this
# many standard errors.
_MARGIN = 6.0
# And until one path that strays by this many deviations could not make up for it.
_OUTLIER = 60.0
_DEFAULT_INNER = 500
_LEAST_SHARE = 1 / 60


@dataclass(frozen=True)
class _Outer:
    """Outer paths, with arrays of shape (dates but the last, rights, paths).

    Where `choice`, the holder may depart from the policy. `fitted` is the rule's timing value,
    and `sd` what its fit saw of one path's deviation there.
    """

    states: Array
    choice: Mask
    stops: Mask
    fitted: Array
    sd: Array


def _path_sd(rule: Rule, problem: Problem, index: int, states: Array) -> Array:
    """The deviation of one path from each state, by the batches nearby; 0 without batches."""
    if rule.batches is None or not isinstance(rule.surface, Posterior):
        return np.zeros(len(states))
    noise = NoiseModel(rule.surface.sites, rule.batches.variances)
    return np.sqrt(noise.predict(rule.inputs(problem, index, states)))


def _outer_paths(rules: Rules, n: int, rng: np.random.Generator) -> _Outer:
    problem = rules.problem
    every = np.arange(1, problem.rights + 1)
    shape = problem.n_dates - 1, problem.rights, n
    visited = np.empty((problem.n_dates - 1, n, problem.dim))
    paths = _Outer(visited, *np.zeros((2, *shape), bool), *np.zeros((2, *shape)))
    states = np.tile(problem.start, (n, 1))
    for index, rule in enumerate(rules.by_date):
        states = visited[index] = move(problem, index, states, rng)
        reward = problem.reward(states, problem.dates[index])
        rows = worth_asking(problem, index, states, reward)
        if problem.rights == 1:
            rows = np.union1d(rows, rules.stopping_rows(index, states, reward))
        if not len(rows):
            continue
        discount = problem.discount_factors[index + 1]
        timing = rule.timing_values(problem, index, states[rows], np.tile(every, (len(rows), 1))).T
        must = forced(problem, index, every)[:, None]
        paths.choice[index][:, rows] = ~must
        paths.stops[index][:, rows] = (timing <= 0) | must
        paths.fitted[index][:, rows] = discount * timing
        sd = _path_sd(rule.at(problem.rights), problem, index, states[rows])
        paths.sd[index][:, rows] = discount * sd
    return paths


def _best_departure(problem: Problem, paths: _Outer, timing: Array) -> tuple[Array, Array]:
    """The largest sum of advantages on each path, and the largest on arriving at each decision."""
    n = timing.shape[2]
    best = np.full((problem.n_dates + 1, problem.rights, n), -np.inf)
    best[0, -1] = 0.0
    spent = np.full(n, -np.inf)
    for index, (choice, stops) in enumerate(zip(paths.choice, paths.stops, strict=True)):
        waiting = np.where(stops, np.where(choice, timing[index], -np.inf), 0.0) + best[index]
        using = np.where(stops, 0.0, np.where(choice, -timing[index], -np.inf)) + best[index]
        np.maximum(best[index + 1], waiting, out=best[index + 1])
        later = best[problem.next_allowed[index], :-1]
        np.maximum(later, using[1:], out=later)
        spent = np.maximum(spent, using[0])
    return np.maximum(spent, best[-2:].max(axis=(0, 1))), best[:-2]


def _inner(
    rules: Rules, paths: _Outer, sizes: Indices, control: Control | None, rng: np.random.Generator
) -> Batches:
    """Timing values in money of time 0 wherever `sizes` is positive, in one sweep of the dates."""
    problem = rules.problem
    index, right, row = sizes.nonzero()
    sites = paths.states[index, row]
    counts = sizes[index, right, row]
    reward = np.empty(len(sites))
    values = []
    for i in np.unique(index):
        reward[index == i] = problem.reward(sites[index == i], problem.dates[i])
    group = counts.cumsum() // (4 * block_size(problem))
    for part in np.split(np.arange(len(sites)), np.diff(group).nonzero()[0] + 1):
        each = part.repeat(counts[part])
        holders = None
        if problem.rights > 1:
            holders = waiting_against_exercise(problem, index[each], right[each] + 1)
        mover = independent_paths(problem, rng, control)
        outcome = follow(rules, index[each], sites[each], mover, control, holders=holders)
        values.append(
            (outcome.advantage - reward[each]) * problem.discount_factors[index[each] + 1]
        )
    return Batches.of(sites, counts, np.concatenate(values))


def _noise(rules: Rules, control: Control | None, n: int, rng: np.random.Generator) -> Array:
    """The deviation of one inner path, for each date and number of rights."""
    paths = _outer_paths(rules, n, rng)
    total, count = np.zeros((2, *paths.choice.shape))
    if not paths.choice.any():
        return np.full(paths.choice.shape[:2], np.inf)
    total[paths.choice] = _inner(rules, paths, 6 * paths.choice, control, rng).variances
    count[paths.choice] = 1
    dates = np.arange(len(total))
    near = np.exp(-0.5 * ((dates[:, None] - dates) / (0.5 + len(dates) / 10)) ** 2)
    pooled = total.sum() / count.sum()
    return np.sqrt((near @ total.sum(axis=2) + pooled) / (near @ count.sum(axis=2) + 1))


def default_outer(problem: Problem) -> int:
    """Fewer outer paths for a costly problem."""
    cost = max(problem.n_dates / 25, 1) ** 1.5 * max(problem.dim / 10, 1) * problem.rights
    return max(round(2000 / cost), 100 if problem.n_dates * problem.rights < 5000 else 16)


def duality_gap(
    rules: Rules, control: Control | None, n_outer: int, n_inner: int, seed: int
) -> Estimate:
    """How far the true price can lie above that of the rules."""
    problem = rules.problem
    if problem.n_dates == 1:
        return Estimate(0.0, 0.0)
    decisions = problem.n_dates * problem.rights
    noise = _noise(rules, control, max(1500 // decisions, 6), stream(seed, Purpose.DUAL))[..., None]

    def sample(block: int, n: int) -> Array:
        rng = stream(seed, Purpose.DUAL, block)
        paths = _outer_paths(rules, n, rng)
        fitted = np.where(np.isfinite(paths.fitted), paths.fitted, 0.0)
        arriving = _best_departure(problem, paths, fitted)[1]
        # A departure must make up for its own loss and for those on the way to it.
        loss = np.maximum(np.abs(fitted) - arriving, 1e-100)
        wanted = paths.choice & np.isfinite(arriving)
        ratio = np.minimum(np.maximum(noise, paths.sd), 1e50) / loss
        share = ((_MARGIN * ratio) ** 2 + _OUTLIER * ratio) / _DEFAULT_INNER
        sizes = np.ceil(n_inner * share.clip(_LEAST_SHARE, 1)).astype(np.int64) * wanted
        timing = np.zeros(sizes.shape)
        if wanted.any():
            timing[wanted] = _inner(rules, paths, sizes, control, rng).means
        return _best_departure(problem, paths, timing)[0]

    size = max(min(30_000_000 // (n_inner * decisions), -(-n_outer // 4)), 1)
    return sample_mean(sample, n_outer, size, "upper bound")
