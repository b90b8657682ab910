"""Out-of-sample prices (eq. 2.9). Each is a lower bound on the true price, up to its error."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import (
    Outcome,
    ShockMover,
    common_random_numbers,
    follow,
    independent_paths,
    replay,
)
from rmc_lib.beyond.models.shocks import Shocks
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.simulator.paths import block_size
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.support.arrays import Array, Indices, blocks
from rmc_lib.support.estimate import Estimate, sample_mean
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import in_threads

_TRIAL_PATHS = 2000
_LARGEST_WEIGHT = 1.5


def run_from(
    rules: Rules,
    start: Array,
    n: int,
    rng: np.random.Generator,
    control: Control | None,
    levels: Indices | None = None,
) -> Outcome:
    """`n` fresh paths from time 0."""
    mover = independent_paths(rules.problem, rng, control)
    return follow(rules, START, np.tile(start, (n, 1)), mover, control, levels=levels)


@dataclass(frozen=True)
class _Scaled:
    control: Control
    weight: float

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        return self.weight * self.control.increment(index, states, shocks, levels)


def tried(rules: Rules, start: Array, control: Control | None, seed: int) -> Control | None:
    """The control at the weight that helps most on separate trial paths, or None if none does."""
    if control is None:
        return None
    trial = run_from(rules, start, _TRIAL_PATHS, stream(seed, Purpose.PILOT), control)
    (_, shared), (_, own) = np.cov(trial.rollout.payoffs, trial.martingale)
    if own == 0:  # Every path stopped at time 0. Inner and shifted paths may still go on.
        return control
    return _Scaled(control, min(shared / own, _LARGEST_WEIGHT)) if shared > 1e-9 * own else None


def _block(problem: Problem, levels: Indices | None) -> int:
    return block_size(problem) // (1 if levels is None else 1 + levels.size // 8)


def _shaped(values: Array, levels: Indices | None) -> Array:
    return values if levels is None else values.reshape(len(values), -1)


def fresh_price(
    rules: Rules,
    start: Array,
    control: Control | None,
    n_paths: int,
    seed: int,
    levels: Indices | None = None,
) -> Estimate:
    """On new paths, of which only one block a thread is in memory; for each of any `levels`."""

    def sample(block: int, n: int) -> Array:
        rng = stream(seed, Purpose.PRICE, block)
        return _shaped(run_from(rules, start, n, rng, control, levels).controlled, levels)

    return sample_mean(sample, n_paths, _block(rules.problem, levels), "pricing")


def price_on(rules: Rules, paths: Array, levels: Indices | None = None) -> Estimate:
    """On given `paths` of shape (dates, n, dim), by plain Monte Carlo."""
    size = _block(rules.problem, levels)

    def sample(block: int, n: int) -> Array:
        own = paths[:, block * size : block * size + n]
        return _shaped(follow(rules, START, own[0], replay(own), levels=levels).controlled, levels)

    return sample_mean(sample, paths.shape[1], size, "pricing")


def _repeatable(
    problem: Problem, paths: Array | None, seed: int, shocks: object, block: int, n: int
) -> tuple[Array, ShockMover]:
    """The starts of one block of paths, and a mover that repeats if it is asked for again."""
    if paths is not None:
        own = paths[:, block * block_size(problem) :][:, :n]
        return own[0], replay(own)
    starts = np.tile(problem.start, (n, 1))
    return starts, common_random_numbers(
        problem, starts, stream(seed, Purpose.PRICE, block), shocks
    )


def never_early(problem: Problem) -> Rules:
    """The rules of a holder who waits for the last date, or for as long as allowed."""
    return Rules(problem, [Rule()] * (problem.n_dates - 1))


def paired_premium(
    rules: Rules, control: Control | None, paths: Array | None, n_paths: int, seed: int
) -> Estimate:
    """What the rules earn over one exercise at maturity, on the same paths."""
    problem = rules.problem
    source = partial(_repeatable, problem, paths, seed, control)
    european = never_early(problem)

    def sample(block: int, n: int) -> Array:
        own = follow(rules, START, *source(block, n), control)
        held = follow(european, START, *source(block, n), control, levels=[1])
        return own.controlled - held.advantage

    n = n_paths if paths is None else paths.shape[1]
    return sample_mean(sample, n, block_size(problem), "premium")


def exercise_odds(rules: Rules, paths: Array | None, n_paths: int, seed: int) -> Estimate:
    """The probability of an exercise on each date."""
    problem = rules.problem
    n = n_paths if paths is None else paths.shape[1]
    parts = blocks(n, block_size(problem))

    def counts(block: int) -> Indices:
        size = parts[block].stop - parts[block].start
        starts, mover = _repeatable(problem, paths, seed, False, block, size)
        return follow(rules, START, starts, mover).rollout.payments

    odds = np.sum(list(in_threads(counts, range(len(parts)))), axis=0) / n
    return Estimate(odds, np.sqrt(odds * (1 - odds) / (n - 1)))
