"""Out-of-sample prices (eq. 2.9). Each is a lower bound on the true price, up to its error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rmc_lib.methods.rules import Rule, Rules
from rmc_lib.policy.estimate import Estimate, average
from rmc_lib.problem.dynamics import Shocks
from rmc_lib.problem.problem import START, Problem
from rmc_lib.simulation.follow import (
    Control,
    Holders,
    Mover,
    Outcome,
    common,
    follow,
    fresh,
    replay,
)
from rmc_lib.simulation.paths import Paths, block_size
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import in_threads

_TRIAL_PATHS = 2000


def run_from(
    rules: Rules,
    start: Array,
    n: int,
    rng: np.random.Generator,
    control: Control | None,
    holders: Holders | None = None,
) -> Outcome:
    """`n` fresh paths from time 0."""
    mover = fresh(rules.problem, rng, control)
    return follow(rules, START, np.tile(start, (n, 1)), mover, control, holders=holders)


@dataclass(frozen=True)
class _Scaled:
    control: Control
    weight: float

    def increment(
        self, index: int, states: Array, shocks: Shocks, rights: Indices | None = None
    ) -> Array:
        return self.weight * self.control.increment(index, states, shocks, rights)


def tried(rules: Rules, start: Array, control: Control | None, seed: int) -> Control | None:
    """The control at the weight that helps most on separate trial paths, or None if none does."""
    if control is None:
        return None
    trial = run_from(rules, start, _TRIAL_PATHS, stream(seed, Purpose.PILOT), control)
    (_, shared), (_, own) = np.cov(trial.payoff, trial.martingale)
    return _Scaled(control, min(shared / own, 1.5)) if shared > 1e-9 * own > 0 else None


def _block(problem: Problem, holders: Holders | None) -> int:
    return block_size(problem) // (1 if holders is None else 1 + holders.rights.size // 8)


def _shaped(values: Array, holders: Holders | None) -> Array:
    return values if holders is None else values.reshape(len(values), -1)


def fresh_price(
    rules: Rules,
    start: Array,
    control: Control | None,
    n_paths: int,
    seed: int,
    holders: Holders | None = None,
) -> Estimate:
    """On new paths, of which only one block a thread is in memory; for each of any `holders`."""

    def sample(block: int, n: int) -> Array:
        rng = stream(seed, Purpose.PRICE, block)
        return _shaped(run_from(rules, start, n, rng, control, holders).controlled, holders)

    return average(sample, n_paths, _block(rules.problem, holders), "pricing")


def check_paths(problem: Problem, paths: Paths) -> Array:
    """The states of a test set, if it was made for this problem."""
    checks.offers("paths", paths, "dates", "states")
    if not np.array_equal(paths.dates, problem.dates) or paths.states.shape[2] != problem.dim:
        raise ValueError(f"paths were simulated for other dates or assets than {problem}")
    return paths.states


def price_on(rules: Rules, paths: Array, holders: Holders | None = None) -> Estimate:
    """On given `paths` of shape (dates, n, dim), by plain Monte Carlo."""
    size = _block(rules.problem, holders)

    def sample(block: int, n: int) -> Array:
        own = paths[:, block * size : block * size + n]
        return _shaped(follow(rules, START, own[0], replay(own), holders=holders).payoff, holders)

    return average(sample, paths.shape[1], size, "pricing")


def _sampler(problem: Problem, paths: Array | None, seed: int, shocks: bool) -> Any:
    """For a block and its size: the starts, and a mover that repeats if it is asked for again."""

    def source(block: int, n: int) -> tuple[Array, Mover]:
        if paths is not None:
            own = paths[:, block * block_size(problem) :][:, :n]
            return own[0], replay(own)
        starts = np.tile(problem.start, (n, 1))
        return starts, common(problem, starts, stream(seed, Purpose.PRICE, block), shocks)

    return source


def never_early(problem: Problem) -> Rules:
    """The rules of a holder who waits for the last date, or for as long as allowed."""
    return Rules(problem, [Rule()] * (problem.n_dates - 1))


def paired_premium(
    rules: Rules, control: Control | None, paths: Array | None, n_paths: int, seed: int
) -> Estimate:
    """What the rules earn over one exercise at maturity, on the same paths."""
    problem = rules.problem
    source, one = _sampler(problem, paths, seed, control is not None), np.array([1])

    def sample(block: int, n: int) -> Array:
        (starts, mover), (_, same) = source(block, n), source(block, n)
        own = follow(rules, START, starts, mover, control)
        held = follow(
            never_early(problem), START, starts, same, control, holders=Holders(one, 0 * one)
        )
        return own.controlled - held.controlled.ravel()

    return average(
        sample, n_paths if paths is None else paths.shape[1], block_size(problem), "premium"
    )


def exercise_odds(rules: Rules, paths: Array | None, n_paths: int, seed: int) -> Estimate:
    """The probability of an exercise on each date."""
    problem, size = rules.problem, block_size(rules.problem)
    n, source = n_paths if paths is None else paths.shape[1], _sampler(problem, paths, seed, False)

    def counts(block: int) -> Indices:
        return follow(rules, START, *source(block, min(size, n - block * size))).exercises

    odds = sum(in_threads(counts, range(-(-n // size))), np.zeros(problem.n_dates)) / n
    return Estimate(odds, np.sqrt(odds * (1 - odds) / (n - 1)))
