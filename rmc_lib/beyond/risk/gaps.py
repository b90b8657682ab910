"""The duality gap: what a holder who sees the whole path, but pays a martingale, gains on a policy.

One right takes nested simulation (Andersen and Broadie, 2004). The martingale is that of the
policy's own value. The holder then gains the sum of the advantages of departing from the policy:
-T for exercising where it waits, and T for waiting where it exercises, with T its true timing
value. Inner simulations estimate T without bias, so their noise can only raise the bound, however
their numbers are chosen beforehand. They go where a departure could pay. States in which an optimal
holder surely waits are skipped, as in Broadie and Cao (2008).

Levels take information relaxation (Brown, Smith and Sun, 2010), whose cost is linear in the dates.
The holder solves a small dynamic programme over the levels. The martingale's move is that of the
level's fitted value, less its mean over one-step inner paths.
"""

import math
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import follow, walk
from rmc_lib.beyond.extensions.options import worth_asking
from rmc_lib.beyond.learning.values import Values
from rmc_lib.beyond.levels.ledger import best_moves, carried_back, final_values
from rmc_lib.beyond.models.shocks import move_with_shocks
from rmc_lib.beyond.payoffs.moves import levels_of
from rmc_lib.beyond.risk.intervals import Gap
from rmc_lib.designs.batches import Batches
from rmc_lib.designs.metamodel import NoiseModel
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.simulator.paths import block_size, move
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.rollout import discounts_on
from rmc_lib.support import Array, Generator, Indices, Mask, Purpose, blocks, stream
from rmc_lib.support.bars import progress
from rmc_lib.support.threads import in_threads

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
    if rule.batches is None:
        return np.zeros(len(states))
    noise = NoiseModel(rule.inputs(problem, index, rule.batches.sites), rule.batches.variances)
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
            rule = rules.by_date[index].at(1)
            asked = states[choice[index]]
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
    values = []
    steps = 0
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


def _nested_gaps(
    rules: Rules, paths: _Outer, sizes: Indices, control: Control | None, rng: Generator
) -> tuple[Array, Array, int]:
    """Each path's gap, by all its inner paths and by either half; the stakes; and the steps."""
    halves = np.zeros((2, *sizes.shape))
    steps = 0
    if sizes.any():
        batches = _inner(rules, paths, sizes, control, rng)
        halves[:, paths.choice] = batches.means.reshape(-1, 2).T
        steps = batches.n_steps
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
        return _nested_gaps(rules, paths, _inner_sizes(paths, noise, n_inner), control, rng)

    done = progress(in_threads(sample, range(len(parts))), len(parts), "upper bound")
    gaps, stakes, steps = zip(*done, strict=True)

    # 4. One of the closer decisions, made wrongly, is the least that an unseen gap would be.
    if any(map(len, stakes)):
        typical = float(np.quantile(np.hstack(stakes), 0.1))
    else:
        typical = 0.0
    return Gap.of(np.vstack(gaps), n_drawn, typical, sum(steps) + n_drawn * problem.n_dates)


# The inner paths of a step are this share of n_inner, as each is worth a whole nested one.
_INNER_SHARE = 1 / 16
# What one block of outer paths may hold in memory.
_RELAXED_NUMBERS = 400_000
# With fewer inner paths than this in all, a block's time would go on Python's calls.
_FEWEST_ROWS = 4096
# An outer path's step costs as much as this many inner ones.
_OUTER_STEPS = 4


def _penalties(
    values: Values, index: int, before: Array, after: Array, half: int, rng: Generator
) -> Array:
    """Of shape (levels, 3 n): with all the inner paths, and then with either `half` of them."""
    problem = values.problem
    starts = before.repeat(2 * half, axis=0)
    moved, shocks = move_with_shocks(problem, index, starts, rng)
    if shocks is None:
        return np.zeros((len(levels_of(problem).values), 3 * len(before)))
    means = values.arriving(index, starts, moved).reshape(-1, half) @ np.full(half, 1 / half)
    means = means.reshape(-1, len(before), 2)
    if values.instruments:
        loadings, gains = values.combined_gains(index, starts, shocks)
        means -= (loadings @ gains.reshape(len(gains), -1, half).mean(axis=2)).reshape(means.shape)
    halves = values.arriving(index, before, after) - np.moveaxis(means, 2, 0)
    return np.hstack([halves.mean(axis=0), *halves]) * np.tile(problem.alive(before), 3)


def _relaxed_gaps(rules: Rules, values: Values, n: int, half: int, rng: Generator) -> Array:
    """On `n` outer paths, of shape (n, 3). Each path is solved under its three penalties."""
    problem = rules.problem
    states, held, cash = zip(*walk(rules, rng, n), strict=True)

    best = np.tile(final_values(problem, states[-1]), 3)
    own = np.zeros(3 * n)
    for index in reversed(range(problem.n_dates)):
        penalties = _penalties(values, index, states[index], states[index + 1], half, rng)
        before = np.tile(states[index], (3, 1))
        after = np.tile(states[index + 1], (3, 1))
        best = best_moves(problem, index, after, best)
        best = carried_back(problem, index, before, after, best) - penalties
        # The policy's own value goes through the same steps, at the level that it holds.
        own += np.tile(cash[index + 1], 3)
        own *= problem.discount(index, after) / problem.discount(index - 1, before)
        own -= penalties[np.tile(held[index], 3), np.arange(3 * n)]
    return (best[levels_of(problem).start] - own).reshape(3, n).T


def default_relaxed(problem: Problem) -> int:
    """Fewer outer paths for many dates and levels, where each is also less noisy."""
    size = problem.n_dates * (len(levels_of(problem).values) + 30)
    return int(np.clip(3_000_000 // size, 32, 1000))


def relaxed_gap(rules: Rules, values: Values, n_outer: int, n_inner: int, seed: int) -> Gap:
    """How far the true price can lie above that of the rules."""
    half = math.ceil(n_inner * _INNER_SHARE / 2)
    per_path = 2 * half * (len(levels_of(rules.problem).values) + rules.problem.dim)
    for_two_threads = max(math.ceil(n_outer / 2), _FEWEST_ROWS // (2 * half))
    parts = blocks(n_outer, min(_RELAXED_NUMBERS // per_path, for_two_threads))

    def sample(block: int) -> Array:
        n = parts[block].stop - parts[block].start
        return _relaxed_gaps(rules, values, n, half, stream(seed, Purpose.DUAL, block))

    done = progress(in_threads(sample, range(len(parts))), len(parts), "upper bound")
    steps = n_outer * rules.problem.n_dates * (2 * half + _OUTER_STEPS)
    return Gap.of(np.concatenate(list(done)).clip(0), n_outer, steps=steps)
