"""The paper's rollout, wrapped in any of a control variate, income, levels and a horizon."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.levels.holders import LevelHolders, make_moves
from rmc_lib.beyond.models.shocks import Shocks, move_with_shocks
from rmc_lib.beyond.models.trials import mean_strays
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.beyond.payoffs.moves import levels_of
from rmc_lib.designs.batches import Sampler
from rmc_lib.designs.rules import Rules
from rmc_lib.simulator.paths import move
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.simulator.rollout import Holder, Rollout, Settlement, discounts_on, rollout
from rmc_lib.support import Array, ArrayLike, Generator, Indices, Purpose, checks, stream

_TRIAL_PATHS = 2000
_LARGEST_WEIGHT = 1.5
_FEW_PATHS = 10

ShockMover = Callable[[int, Indices, Array], tuple[Array, Shocks | None]]
"""A `Mover` that also returns the shocks, if they are wanted."""
Source = Generator | Array | ShockMover
"""Where moves come from: new random numbers, given paths of shape (dates, n, dim), or a mover."""


def mover_from(
    source: Source,
    problem: Problem,
    with_shocks: bool = False,
    since: float = 0.0,
    common: Array | None = None,
) -> ShockMover:
    """Moves the live paths, from the time `since` if that is given.

    For common random numbers, `common` holds the starts of all the paths. Stopped ones then keep
    moving, so that runs from the same generator meet the same numbers.
    """
    if isinstance(source, np.ndarray):
        return lambda index, live, _: (source[index].take(live, axis=0), None)
    if not isinstance(source, Generator):
        return source
    if common is None:
        streams = [source] * problem.n_dates
    else:
        streams = source.spawn(problem.n_dates)

    def step(index: int, states: Array) -> tuple[Array, Shocks | None]:
        rng = streams[index]
        everyone = common is not None
        if with_shocks:
            return move_with_shocks(problem, index, states, rng, since=since, everyone=everyone)
        return move(problem, index, states, rng, since=since, everyone=everyone), None

    def mover(index: int, live: Indices, states: Array) -> tuple[Array, Shocks | None]:
        nonlocal common
        if common is None:
            return step(index, states)
        common, shocks = step(index, common)
        return common.take(live, axis=0), shocks and shocks.take(live)

    return mover


def walk(rules: Rules, source: Source, n: int) -> Iterator[tuple[Array, Indices, Array]]:
    """At time 0 and after each date's move: `n` states, the levels, and the cash of that date."""
    problem = rules.problem
    states = np.tile(problem.start, (n, 1))
    levels = np.full(n, levels_of(problem).start)
    mover = mover_from(source, problem)
    yield states, levels, np.zeros(n)
    for index in range(problem.n_dates):
        states = mover(index, np.arange(n), states)[0]
        levels = levels.copy()
        cash = np.zeros(n)
        rows = np.flatnonzero(levels_of(problem).running[levels])
        after, paid = make_moves(rules, index, states[rows], levels[rows, None])
        levels[rows], cash[rows] = after[:, 0], paid[:, 0] + earnings(problem, index, states[rows])
        yield states, levels, cash


class Ending(NamedTuple):
    """Paths that continue on date `on` end there, and are paid its `value`."""

    on: int
    value: Callable[[Array], Array]


@dataclass(frozen=True)
class _Truncated:
    holder: Holder
    ending: Ending
    shape = ()

    def settle(self, index: int, paths: Indices, states: Array) -> Settlement:
        settled = self.holder.settle(index, paths, states)
        if index != self.ending.on:
            return settled
        everyone = np.arange(len(paths))
        going = np.delete(everyone, settled.ended)
        cash = np.zeros(len(paths))
        cash[settled.paid] = settled.cash
        cash[going] += self.ending.value(states[going]) if len(going) else 0
        return Settlement(everyone, cash, everyone)


class Outcome(NamedTuple):
    """A `rollout`, and the control's stopped `martingale` with the shape of its payoffs."""

    rollout: Rollout
    martingale: Array

    @property
    def controlled(self) -> Array:
        """The payoffs less the martingale."""
        return self.rollout.payoffs - self.martingale

    @property
    def advantage(self) -> Array:
        """Each path's controlled payoff to its first holder, less that to any second one."""
        values = self.controlled
        if values.ndim == 1:
            return values
        return values[:, 0] - values[:, 1:].sum(axis=1)


def follow(
    rules: Rules,
    after: int | Indices,
    starts: Array,
    source: Source,
    control: Control | None = None,
    *,
    since: float = 0.0,
    common: bool = False,
    levels: ArrayLike | None = None,
    ending: Ending | None = None,
) -> Outcome:
    """`rollout` under the rules, with any income. `mover_from` explains `since` and `common`.

    Each of the `levels` starts a holder of its own on every path; by default there is one, at the
    contract's first level.
    """
    problem = rules.problem
    mover = mover_from(source, problem, control is not None, since, starts if common else None)
    holders = None
    if not problem.stops_once:
        first = [levels_of(problem).start] if levels is None else levels
        holders = LevelHolders(rules, first, len(starts))
    holder: Holder = holders or (_Truncated(rules, ending) if ending else rules)
    martingale, income = np.zeros((2, len(starts), *holder.shape))

    def extended(index: int, live: Indices, states: Array) -> Array:
        moved, shocks = mover(index, live, states)
        held = holders.levels[live] if holders else None
        if control is not None and shocks is not None:
            discount = problem.discount(index - 1, states) * problem.discounts[index]
            martingale[live] += (control.increment(index, states, shocks, held).T * discount).T
        if problem.has_income:
            earned = problem.discount(index, moved) * earnings(problem, index, moved)
            running = 1 if held is None else levels_of(problem).running[held].T
            income[live] += (earned * running).T
        return moved

    result = rollout(problem, holder, extended, after, starts)
    unit = discounts_on(problem, after, starts)
    payoffs = result.payoffs + (income.T / unit).T
    martingale = (martingale.T / unit).T
    if holders and levels is None:
        payoffs = payoffs[:, 0]
        martingale = martingale[:, 0]
    return Outcome(result._replace(payoffs=payoffs), martingale)


@dataclass(frozen=True, eq=False)
class ExtendedSampler(Sampler):
    """The paper's sampler with the options of `follow`, from the time `since` if that is given.

    With two `levels`, it samples the first holder's payoff less the second's.
    """

    later: Rules
    control: Control | None = None
    levels: ArrayLike | None = None
    ending: Ending | None = None
    since: float | None = None

    def payoffs(self, starts: Array, rng: Generator) -> Rollout:
        run = partial(follow, self.later, self.index, starts, rng, self.control)
        outcome = run(since=self.since or 0.0, levels=self.levels, ending=self.ending)
        return outcome.rollout._replace(payoffs=outcome.advantage * self.growth(starts))

    def growth(self, starts: Array) -> Array | float:
        """From money of date `index` to money of the time `since`."""
        if self.since is None:
            return 1.0
        problem = self.problem
        return problem.discount(self.index, starts) / problem.discount_at(self.since, starts)


class ValueSampler(ExtendedSampler):
    """Its batches estimate the continuation value itself, and not the timing value."""

    def baseline(self, sites: Array) -> Array:
        return np.zeros(len(sites))


@dataclass(frozen=True)
class Weighted:
    """A control whose move to each date has a weight, and uses the positions of `lenders`."""

    control: Control
    weights: Array
    lenders: Indices

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        lender = int(self.lenders[index])
        return self.weights[index] * self.control.increment(lender, states, shocks, levels)


def _deviation(values: Array) -> float:
    """The mean absolute deviation, on which a few large values weigh less than on the variance."""
    return float(np.abs(values - values.mean()).mean())


def tried(rules: Rules, start: Array, control: Control | None, seed: int) -> Control | None:
    """The control at the weight that helps most on separate trial paths, or None if none does."""
    if control is None:
        return None
    starts = np.tile(start, (_TRIAL_PATHS, 1))
    trial = follow(rules, START, starts, stream(seed, Purpose.PILOT), control)
    size = trial.martingale.std()
    if size and mean_strays(trial.martingale / size):
        checks.warn("the control variate's mean is not zero under this model, so it is dropped")
        return None
    (_, shared), (_, own) = np.cov(trial.rollout.payoffs, trial.martingale)
    if own == 0:  # Every path stopped at time 0. Inner and shifted paths may still go on.
        return control
    weight = min(shared / own, _LARGEST_WEIGHT)
    # In a heavy tail a few paths decide that weight, and so it is mostly noise.
    squares = trial.martingale**2 / own
    heavy = squares.sum() ** 2 < _FEW_PATHS * np.sum(squares**2)
    if heavy and _deviation(trial.controlled) < _deviation(trial.rollout.payoffs) / 2:
        weight = 1.0
    weights = np.full(rules.problem.n_dates, weight)
    if weight > 1e-9:
        return Weighted(control, weights, np.arange(len(weights)))
    return None
