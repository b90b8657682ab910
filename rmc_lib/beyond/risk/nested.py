"""The duality gap of one right, by nested simulation (Andersen and Broadie, 2004).

Take as martingale that of the policy's own value. A holder who sees a whole path but pays that
martingale can then beat the policy's price only by the sum of the advantages of departing from it:
-T for exercising where it waits, and T for waiting where it exercises, with T its true timing
value. The mean of the largest such sum bounds what the policy leaves on the table.

Inner simulations estimate T without bias, so their noise can only raise the bound, however their
numbers are chosen beforehand. They go where a departure could pay. States in which an optimal
holder surely waits are skipped, as in Broadie and Cao (2008).
"""

import math
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import follow
from rmc_lib.beyond.extensions.tuning import worth_asking
from rmc_lib.beyond.risk.intervals import Gap
from rmc_lib.designs.batches import Batches
from rmc_lib.designs.metamodel import NoiseModel
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.simulator.paths import block_size, move
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.rollout import discounts_on
from rmc_lib.support import Array, Generator, Indices, Mask, Purpose, blocks, in_threads, stream
from rmc_lib.support.threads import progress

# At the default n_inner, a departure that looks like a loss is simulated until that loss is this
# many standard errors.
_MARGIN = 6.0
# And until one path that strays by this many sd could not make up for it.
_OUTLIER = 60.0
_DEFAULT_INNER = 500
_LEAST_SHARE = 1 / 60
# Where decisions are rare, up to this many times the outer paths are drawn to find some.
_MOST_OVERSAMPLING = 100
# The trial runs: paths that show how rare decisions are, and steps that show the noise.
_TRIAL_PATHS = 1000
_NOISE_STEPS = 1500
# What one block of outer paths may hold in memory, and the inner steps that it may take.
_BLOCK_NUMBERS = 4_000_000
_BLOCK_STEPS = 30_000_000


class _Outer(NamedTuple):
    """Outer paths that face a decision, with arrays of shape (dates but the last, paths).

    Where `choice`, the holder may depart from the policy. `fitted` is the rule's timing value,
    and `sd` what its fit saw of one path's sd there, both in money of time 0.
    """

    states: Array
    choice: Mask
    stops: Mask
    fitted: Array
    sd: Array


def _path_sd(rule: Rule, problem: Problem, index: int, states: Array) -> Array:
    """The sd of one path's payoff at each state, by the batches nearby; 0 without batches."""
    if rule.batches is None or not isinstance(rule.surface, Posterior):
        return np.zeros(len(states))
    noise = NoiseModel(rule.surface.sites, rule.batches.variances)
    return np.sqrt(noise.predict(rule.inputs(problem, index, states)))


def _outer_paths(rules: Rules, n: int, rng: Generator) -> _Outer:
    problem = rules.problem
    visited = np.empty((problem.n_dates - 1, n, problem.dim))
    choice, stops = np.zeros((2, problem.n_dates - 1, n), dtype=bool)
    fitted, sd = np.zeros((2, problem.n_dates - 1, n))
    states = np.tile(problem.start, (n, 1))
    for index in range(problem.n_dates - 1):
        states = visited[index] = move(problem, index, states, rng)
        reward = problem.reward(states, problem.dates[index])
        choice[index, worth_asking(problem, index, states, reward)] = True
        stops[index, rules.stopping_rows(index, states, reward)] = True
        choice[index] |= stops[index]
        if choice[index].any():
            rule, asked = rules.by_date[index].at(1), states[choice[index]]
            discount = problem.discount(index, asked)
            fitted[index, choice[index]] = discount * rule.timing_value(problem, index, asked)
            sd[index, choice[index]] = discount * _path_sd(rule, problem, index, asked)
    facing = choice.any(axis=0)
    return _Outer._make(part[:, facing] for part in (visited, choice, stops, fitted, sd))


def _best_departure(paths: _Outer, timing: Array) -> tuple[Array, Array]:
    """The largest sum of advantages on each path, and the sum on arriving at each date."""
    # A holder who waits where the policy stops gains the timing value each time.
    waited = np.cumsum(np.where(paths.stops, timing, 0.0), axis=0)
    arriving = np.vstack([np.zeros(timing.shape[1]), waited[:-1]])
    # One who then exercises where the policy waits gives up that date's timing value.
    leaving = np.where(paths.stops, arriving, np.where(paths.choice, arriving - timing, -np.inf))
    return np.maximum(leaving.max(axis=0), waited[-1]), arriving


def _inner(
    rules: Rules, paths: _Outer, sizes: Indices, control: Control | None, rng: Generator
) -> Batches:
    """Timing values in money of time 0 wherever `sizes` is positive, in one sweep of the dates.

    Each decision gets two batches of that size in a row.
    """
    problem = rules.problem

    # The sites, in the order of their dates, with what stopping pays there.
    index, row = (part.repeat(2) for part in sizes.nonzero())
    sites = paths.states[index, row]
    counts = sizes[index, row]
    reward = np.empty(len(sites))
    for i in np.unique(index):
        reward[index == i] = problem.reward(sites[index == i], problem.dates[i])
    discounts = np.broadcast_to(discounts_on(problem, index, sites), len(sites))

    # Their inner paths, in groups that bound the memory.
    group = counts.cumsum() // (4 * block_size(problem))
    values, steps = [], 0
    for part in np.split(np.arange(len(sites)), np.diff(group).nonzero()[0] + 1):
        each = part.repeat(counts[part])
        outcome = follow(rules, index[each], sites[each], rng, control)
        values.append((outcome.controlled - reward[each]) * discounts[each])
        steps += int(outcome.rollout.steps.sum())
    return Batches.of(sites, counts, np.concatenate(values), steps)


def _noise(rules: Rules, control: Control | None, n: int, rng: Generator) -> Array:
    """The standard deviation of one inner path on each date, from `n` trial outer paths."""
    paths = _outer_paths(rules, n, rng)
    if not paths.choice.any():
        return np.full(len(paths.choice), np.inf)
    total = np.zeros(paths.choice.shape)
    variances = _inner(rules, paths, 3 * paths.choice, control, rng).variances
    total[paths.choice] = variances.reshape(-1, 2).mean(axis=1)
    # Few paths face a decision on any one date, so pool each date with its neighbours.
    dates = np.arange(len(total))
    near = np.exp(-0.5 * ((dates[:, None] - dates) / (0.5 + len(dates) / 10)) ** 2)
    counts = near @ paths.choice.sum(axis=1) + 1
    return np.sqrt((near @ total.sum(axis=1) + variances.mean()) / counts)


def default_outer(problem: Problem) -> int:
    """Fewer outer paths for a costly problem."""
    cost = max(problem.n_dates / 25, 1) ** 1.5 * max(problem.dim / 10, 1)
    return max(round(2000 / cost), 100)


def _inner_sizes(paths: _Outer, noise: Array, n_inner: int) -> Indices:
    """The size of each decision's two batches: larger where a departure looks less costly."""
    fitted = np.where(np.isfinite(paths.fitted), paths.fitted, 0.0)
    # A departure must make up for its own loss and for those on the way to it.
    loss = np.maximum(np.abs(fitted) - _best_departure(paths, fitted)[1], 1e-100)
    noise_to_loss = np.minimum(np.maximum(noise[:, None], paths.sd), 1e50) / loss
    needed = (_MARGIN * noise_to_loss) ** 2 + _OUTLIER * noise_to_loss
    share = np.clip(needed / _DEFAULT_INNER, _LEAST_SHARE, 1)
    return np.ceil(n_inner / 2 * share).astype(np.int64) * paths.choice


def _gaps(
    rules: Rules, paths: _Outer, sizes: Indices, control: Control | None, rng: Generator
) -> tuple[Array, Array, int]:
    """Each path's gap, by all its inner paths and by either half; the stakes; and the steps."""
    halves, steps = np.zeros((2, *sizes.shape)), 0
    if sizes.any():
        batches = _inner(rules, paths, sizes, control, rng)
        halves[:, paths.choice], steps = batches.means.reshape(-1, 2).T, batches.n_steps
    whole = halves.mean(axis=0)
    gaps = [_best_departure(paths, timing)[0] for timing in (whole, *halves)]
    return np.transpose(gaps), np.abs(whole[paths.choice]), steps


def nested_gap(rules: Rules, control: Control | None, n_outer: int, n_inner: int, seed: int) -> Gap:
    """How far the true price can lie above that of the rules."""
    problem = rules.problem
    if problem.n_dates == 1:
        return Gap(0.0, 0.0)
    rng = stream(seed, Purpose.DUAL)
    most_rows = max(_BLOCK_NUMBERS // (problem.n_dates * problem.dim), 1)

    # 1. Draw enough outer paths for about `n_outer` of them to face a decision.
    n_trial = min(most_rows, _TRIAL_PATHS)
    facing = _outer_paths(rules, n_trial, rng).choice.shape[1]
    oversampling = min(n_trial // (facing + 1), _MOST_OVERSAMPLING) or 1
    n_drawn = oversampling * n_outer

    # 2. Measure the inner noise on separate paths, so that the sizes add no bias.
    n_noise = oversampling * max(_NOISE_STEPS // problem.n_dates, 6)
    noise = _noise(rules, control, min(n_noise, most_rows), rng)

    # 3. The gap on each outer path, in at least four blocks.
    size = max(min(_BLOCK_STEPS // (n_inner * problem.n_dates), math.ceil(n_outer / 4)), 1)
    parts = blocks(n_drawn, min(oversampling * size, most_rows))

    def sample(block: int) -> tuple[Array, Array, int]:
        rng = stream(seed, Purpose.DUAL, block)
        paths = _outer_paths(rules, parts[block].stop - parts[block].start, rng)
        return _gaps(rules, paths, _inner_sizes(paths, noise, n_inner), control, rng)

    done = progress(in_threads(sample, range(len(parts))), len(parts), "upper bound")
    gaps, stakes, steps = zip(*done, strict=True)

    # 4. One of the closer decisions, made wrongly, is the least that an unseen gap would be.
    typical = float(np.quantile(np.hstack(stakes), 0.1)) if any(map(len, stakes)) else 0.0
    return Gap.of(np.vstack(gaps), n_drawn, typical, sum(steps) + n_drawn * problem.n_dates)
