"""Out-of-sample prices (eq. 2.9). Each is a lower bound on the true price, up to its error."""

from dataclasses import dataclass

import numpy as np

from rmc_lib.estimates.estimate import Estimate, average
from rmc_lib.policies.strategy import Strategy
from rmc_lib.problem.problem import START
from rmc_lib.simulation.follow import Control, Outcome, follow, fresh
from rmc_lib.simulation.paths import Paths, block_size
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.streams import Purpose, stream

_TRIAL_PATHS = 2000


def run_from(
    strategy: Strategy, start: Array, n: int, rng: np.random.Generator, control: Control | None
) -> Outcome:
    """`n` fresh paths from time 0."""
    mover = fresh(strategy.problem, rng, control)
    return follow(strategy, START, np.tile(start, (n, 1)), mover, control)


@dataclass(frozen=True)
class _Scaled:
    control: Control
    weight: float

    def increment(self, index: int, states: Array, shocks: Array) -> Array:
        return self.weight * self.control.increment(index, states, shocks)


def tried(strategy: Strategy, start: Array, control: Control | None, seed: int) -> Control | None:
    """The control at the weight that helps most on separate trial paths, or None if none does."""
    if control is None:
        return None
    trial = run_from(strategy, start, _TRIAL_PATHS, stream(seed, Purpose.PILOT), control)
    (_, shared), (_, own) = np.cov(trial.payoff, trial.martingale)
    return _Scaled(control, min(shared / own, 1.5)) if shared > 1e-9 * own > 0 else None


def fresh_price(
    strategy: Strategy, start: Array, control: Control | None, n_paths: int, seed: int
) -> Estimate:
    """On new paths, of which only one block a thread is in memory."""

    def sample(block: int, n: int) -> Array:
        return run_from(strategy, start, n, stream(seed, Purpose.PRICE, block), control).controlled

    return average(sample, n_paths, block_size(strategy.problem), "pricing")


def shared_price(strategy: Strategy, paths: Paths) -> Estimate:
    """On a test set, by plain Monte Carlo."""
    problem, size = strategy.problem, block_size(strategy.problem)
    checks.offers("paths", paths, "dates", "states")
    if not np.array_equal(paths.dates, problem.dates) or paths.states.shape[2] != problem.dim:
        raise ValueError(f"paths were simulated for other dates or assets than {problem}")

    def sample(block: int, n: int) -> Array:
        stored = paths.states[:, block * size : block * size + n]

        def mover(index: int, alive: Indices, _: Array) -> tuple[Array, None]:
            return stored[index].take(alive, axis=0), None

        return follow(strategy, START, stored[0], mover).payoff

    return average(sample, paths.states.shape[1], size, "pricing")


def exercise_odds(strategy: Strategy, n_paths: int, seed: int) -> Estimate:
    """The probability of exercise on each date."""
    problem = strategy.problem

    def sample(block: int, n: int) -> Array:
        outcome = run_from(strategy, problem.start, n, stream(seed, Purpose.PRICE, block), None)
        return (outcome.date[:, None] == np.arange(problem.n_dates)).astype(float)

    return average(sample, n_paths, block_size(problem), "exercise times")
