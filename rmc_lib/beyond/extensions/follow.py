"""The paper's rollout with any of a control variate, income, levels, a horizon or a late start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.levels.holders import LevelHolders
from rmc_lib.beyond.models.shocks import Shocks, move_with_shocks
from rmc_lib.designs.batches import Sampler
from rmc_lib.designs.rules import Rules
from rmc_lib.simulator.paths import move
from rmc_lib.simulator.problem import DATE_TOLERANCE, Problem
from rmc_lib.simulator.protocols import SubSteps
from rmc_lib.simulator.rollout import Holder, Rollout, Settlement, discounts_on, rollout
from rmc_lib.support import checks
from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import Array, Indices
from rmc_lib.support.times import TimeLike, years

ShockMover = Callable[[int, Indices, Array], tuple[Array, Shocks | None]]
"""A `Mover` that also returns the shocks, if they are wanted."""


def _move(
    problem: Problem, shocks: bool, since: float | None = None, everyone: bool = False
) -> Callable[[int, Array, np.random.Generator], tuple[Array, Shocks | None]]:
    if shocks:
        return lambda index, x, rng: move_with_shocks(problem, index, x, rng, since, everyone)
    return lambda index, x, rng: (move(problem, index, x, rng, since, everyone), None)


def independent_paths(
    problem: Problem, rng: np.random.Generator, shocks: object, since: float | None = None
) -> ShockMover:
    """Moves the live paths by new random numbers, from the time `since` if that is given."""
    step = _move(problem, bool(shocks), since)
    return lambda index, _, states: step(index, states, rng)


def common_random_numbers(
    problem: Problem,
    starts: Array,
    rng: np.random.Generator,
    shocks: object,
    since: float | None = None,
) -> ShockMover:
    """Keeps stopped paths moving, so that runs from the same generator share their numbers."""
    step = _move(problem, bool(shocks), since, everyone=True)
    streams = rng.spawn(problem.n_dates)

    def mover(index: int, live: Indices, _: Array) -> tuple[Array, Shocks | None]:
        nonlocal starts
        starts, drivers = step(index, starts, streams[index])
        return starts.take(live, axis=0), drivers and drivers.take(live)

    return mover


def replay(paths: Array) -> ShockMover:
    """Reads the moves from `paths` of shape (dates, n, dim)."""
    return lambda index, live, _: (paths[index].take(live, axis=0), None)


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
        return values if values.ndim == 1 else values[:, 0] - values[:, 1:].sum(axis=1)


def follow(
    rules: Rules,
    after: int | Indices,
    starts: Array,
    mover: ShockMover,
    control: Control | None = None,
    *,
    levels: ArrayLike | None = None,
    ending: Ending | None = None,
) -> Outcome:
    """`rollout` under the rules, with any income.

    Each of the `levels` starts a holder of its own on every path; by default there is one, at the
    contract's first level.
    """
    problem = rules.problem
    holders = None
    if not problem.stops_once:
        first = [problem.levels.start] if levels is None else levels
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
            earned = problem.discount(index, moved) * problem.earnings(index, moved)
            income[live] += (
                earned if held is None else earned[:, None] * problem.levels.running[held]
            )
        return moved

    result = rollout(problem, holder, extended, after, starts)
    unit = discounts_on(problem, after, starts)
    payoffs = result.payoffs + (income.T / unit).T
    martingale = (martingale.T / unit).T
    if holders and levels is None:
        payoffs, martingale = payoffs[:, 0], martingale[:, 0]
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

    def payoffs(self, starts: Array, rng: np.random.Generator) -> Rollout:
        mover = independent_paths(self.problem, rng, self.control, self.since)
        run = partial(follow, self.later, self.index, starts, mover, self.control)
        outcome = run(levels=self.levels, ending=self.ending)
        return outcome.rollout._replace(payoffs=outcome.advantage * self.growth(starts))

    def growth(self, starts: Array) -> Array | float:
        """From money of date `index` to money of the time `since`."""
        if self.since is None:
            return 1.0
        return self.problem.discount(self.index, starts) / self.problem.discount_at(
            self.since, starts
        )


class ValueSampler(ExtendedSampler):
    """Its batches estimate the continuation value itself, and not the timing value."""

    def baseline(self, sites: Array) -> Array:
        return np.zeros(len(sites))


@dataclass(frozen=True)
class _FromMidStep:
    """The control for paths that begin inside step `first`, with a `share` of it to go.

    The contract's first step has positions for the start alone, so the next one's stand in.
    """

    control: Control
    problem: Problem
    first: int
    share: float
    from_start: bool

    def increment(
        self, index: int, states: Array, shocks: Shocks, levels: Indices | None = None
    ) -> Array:
        steps = self.problem.steps
        lent = index
        if (
            index == self.first
            and self.problem.dates[index] == steps[index]
            and not self.from_start
        ):
            lent = min(index + 1, len(steps) - 1)
        scale = (self.share if index == self.first else 1) * steps[index] / steps[lent]
        return self.control.increment(lent, states, shocks, levels) * min(scale, 1) ** 0.5


def coming_date(problem: Problem, time: float) -> int:
    """The index of the first date after that time."""
    return int(problem.dates.searchsorted(time, "right"))


def control_since(
    problem: Problem, control: Control | None, time: float, from_start: bool = False
) -> Control | None:
    """The control for paths that begin at that time, in any state or else `from_start`."""
    coming = coming_date(problem, time)
    share = (problem.dates[coming] - time) / problem.steps[coming]
    return control and _FromMidStep(control, problem, coming, share, from_start)


def warn_if_indivisible(problem: Problem, time: float) -> None:
    """Warn before a model is moved over part of a step, unless it says that it may be."""
    divisible = problem.dynamics.exact_steps or offered(problem.model, SubSteps) is not None
    if time and time not in problem.times and not divisible:
        checks.warn(
            f"time {time:g} lies inside one of the contract's steps, so the model is moved over "
            "part of it. If that is sound for yours, give it exact_steps = True"
        )


def checked_time(problem: Problem, value: TimeLike) -> float:
    """A time from 0 to maturity, in years. One that nearly meets a date is put onto it."""
    time = years("date", value, problem.today)
    checks.number("date", time, 0, problem.maturity + DATE_TOLERANCE)
    nearest = float(problem.times[np.abs(problem.times - time).argmin()])
    return nearest if abs(nearest - time) <= DATE_TOLERANCE and time else time
