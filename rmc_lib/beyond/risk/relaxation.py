"""The duality gap of a holder with levels, by information relaxation (Brown, Smith and Sun, 2010).

A holder who sees the whole path solves a small dynamic programme over the levels. On each step that
holder pays a penalty whose mean is zero: the move in the level's fitted value, less its mean over
one-step inner paths. What that holder earns beyond the policy, under the same penalties, bounds
what the policy leaves on the table. The cost is linear in the dates.
"""

import math

import numpy as np

from rmc_lib.beyond.extensions.follow import walk
from rmc_lib.beyond.learning.values import Values
from rmc_lib.beyond.levels.ledger import best_moves, carried_back, final_values
from rmc_lib.beyond.models.shocks import move_with_shocks
from rmc_lib.beyond.risk.intervals import Gap
from rmc_lib.designs.rules import Rules
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Purpose, blocks, in_threads, progress, stream

# The inner paths of a step are this share of n_inner, as each is worth a whole nested one.
_INNER_SHARE = 1 / 16
_BLOCK_NUMBERS = 400_000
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
        return np.zeros((len(problem.levels.values), 3 * len(before)))
    means = values.arriving(index, starts, moved).reshape(-1, half) @ np.full(half, 1 / half)
    means = means.reshape(-1, len(before), 2)
    if values.instruments:
        loadings, gains = values.combined_gains(index, starts, shocks)
        means -= (loadings @ gains.reshape(len(gains), -1, half).mean(axis=2)).reshape(means.shape)
    halves = values.arriving(index, before, after) - np.moveaxis(means, 2, 0)
    return np.hstack([halves.mean(axis=0), *halves]) * np.tile(problem.alive(before), 3)


def _gaps(rules: Rules, values: Values, n: int, half: int, rng: Generator) -> Array:
    """On `n` outer paths, of shape (n, 3). Each path is solved under its three penalties."""
    problem = rules.problem
    states, held, cash = zip(*walk(rules, rng, n), strict=True)

    best = np.tile(final_values(problem, states[-1]), 3)
    own = np.zeros(3 * n)
    for index in reversed(range(problem.n_dates)):
        penalties = _penalties(values, index, states[index], states[index + 1], half, rng)
        before, after = np.tile(states[index], (3, 1)), np.tile(states[index + 1], (3, 1))
        best = best_moves(problem, index, after, best)
        best = carried_back(problem, index, before, after, best) - penalties
        # The policy's own value goes through the same steps, at the level that it holds.
        own += np.tile(cash[index + 1], 3)
        own *= problem.discount(index, after) / problem.discount(index - 1, before)
        own -= penalties[np.tile(held[index], 3), np.arange(3 * n)]
    return (best[problem.levels.start] - own).reshape(3, n).T


def default_relaxed(problem: Problem) -> int:
    """Fewer outer paths for many dates and levels, where each is also less noisy."""
    size = problem.n_dates * (len(problem.levels.values) + 30)
    return int(np.clip(3_000_000 // size, 32, 1000))


def relaxed_gap(rules: Rules, values: Values, n_outer: int, n_inner: int, seed: int) -> Gap:
    """How far the true price can lie above that of the rules."""
    half = math.ceil(n_inner * _INNER_SHARE / 2)
    per_path = 2 * half * (len(rules.problem.levels.values) + rules.problem.dim)
    parts = blocks(n_outer, min(_BLOCK_NUMBERS // per_path, -(-n_outer // 2)))

    def sample(block: int) -> Array:
        n = parts[block].stop - parts[block].start
        return _gaps(rules, values, n, half, stream(seed, Purpose.DUAL, block))

    done = progress(in_threads(sample, range(len(parts))), len(parts), "upper bound")
    steps = n_outer * rules.problem.n_dates * (2 * half + _OUTER_STEPS)
    return Gap.of(np.concatenate(list(done)).clip(0), n_outer, steps=steps)
