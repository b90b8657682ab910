"""When to exercise: a rule for each date and number of rights left (eqs. 2.7 and 2.11)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from rmc_lib.emulators.emulator import Surface
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.methods.noise import NoiseModel
from rmc_lib.problem.features import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import Batches
from rmc_lib.support.arrays import Array, Indices, Mask, clamp
from rmc_lib.support.parts import claim, stored


def reach_of(points: Array, margin: float = 0.0) -> Array:
    """A low and a high row around the points, wider by a fraction of their range."""
    low, high = np.array([(column.min(), column.max()) for column in points.T]).T
    return np.stack([low - margin * (high - low), high + margin * (high - low)])


class DateRule(Protocol):
    """One date's rules, for any number of rights left."""

    def at(self, rights: int) -> "Rule": ...

    def timing_values(self, problem: Problem, index: int, states: Array, rights: Indices) -> Array:
        """With the shape of `rights`, (n, holders). Entries with no right may hold anything."""


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """The fit for one date. Without a `surface` the rule is to continue.

    The surface maps `features` to the timing value, or to that plus the payoff if
    `fits_continuation`. `reach` has a low and a high row, between which the fit had data. A guarded
    rule has `bounds` too, to which it holds the features. `losses` has rows of (design size,
    integrated loss).
    """

    surface: Surface | None = None
    features: Features | None = None
    fits_continuation: bool = False
    bounds: Array | None = None
    batches: Batches | None = None
    losses: Array | None = None
    n_paths: int = 0
    reach: Array | None = None

    def __repr__(self) -> str:
        return f"Rule({'continue' if self.surface is None else self.surface})"

    def at(self, rights: int) -> "Rule":
        return self

    def inputs(self, problem: Problem, index: int, states: Array) -> Array:
        """What the surface reads at these states."""
        points = featured(self.features, problem, problem.dates[index], states)
        return points if self.bounds is None else clamp(points, self.bounds)

    def timing_value(self, problem: Problem, index: int, states: Array) -> Array:
        """The fitted gain from waiting, in the date's money; infinite without a surface."""
        if self.surface is None or not len(states):
            return np.full(len(states), np.inf)
        date = problem.dates[index]
        values = np.asarray(self.surface.predict(self.inputs(problem, index, states)))
        if values.shape != (len(states),) or np.isnan(values).any():
            raise ValueError(
                f"the emulator must predict {len(states)} numbers without NaN, but on date "
                f"{date:.4g} gave shape {values.shape} with {np.isnan(values).sum()} NaN"
            )
        return values - problem.reward(states, date) if self.fits_continuation else values

    def timing_values(self, problem: Problem, index: int, states: Array, rights: Indices) -> Array:
        return np.broadcast_to(self.timing_value(problem, index, states)[:, None], rights.shape)

    def stops(self, problem: Problem, index: int, states: Array) -> Mask:
        """Where the timing value is not positive."""
        if isinstance(self.surface, Posterior) and len(states) and not self.fits_continuation:
            return self.surface.signed(self.inputs(problem, index, states)) <= 0
        return self.timing_value(problem, index, states) <= 0

    def timing_sd(self, problem: Problem, index: int, states: Array) -> Array:
        """The posterior deviation of a kriged timing value."""
        if not isinstance(self.surface, Posterior):
            raise ValueError(f"date {problem.dates[index]:.4g} has no kriging fit, but {self}")
        return self.surface.sd(self.inputs(problem, index, states))

    def path_sd(self, problem: Problem, index: int, states: Array) -> Array:
        """The deviation of one path from each state, by the batches nearby; 0 without batches."""
        if self.batches is None or not isinstance(self.surface, Posterior):
            return np.zeros(len(states))
        noise = NoiseModel(self.surface.sites, self.batches.variances)
        return np.sqrt(noise.predict(self.inputs(problem, index, states)))

    def outside(self, problem: Problem, index: int, states: Array) -> Mask:
        """Which states lie beyond the fit's data, or at an edge too thin to tell the sign."""
        reach = self.reach
        if reach is None and (sites := getattr(self.surface, "sites", None)) is not None:
            reach = reach_of(sites)
        if reach is None or not len(states):
            return np.full(len(states), self.surface is None)
        points, (low, high) = featured(self.features, problem, problem.dates[index], states), reach
        beyond = np.maximum(low - points, points - high) - 1e-9 * np.abs(high)
        out = (beyond > 0.02 * (high - low)).any(axis=1)
        edge = (beyond > -0.15 * (high - low)).any(axis=1) & ~out
        if isinstance(self.surface, Posterior) and edge.any():
            usual = np.median(self.surface.sd(self.surface.sites))
            sd = self.timing_sd(problem, index, states[edge])
            unsure = np.abs(self.timing_value(problem, index, states[edge])) < 3 * sd
            out[edge] = unsure & (sd > 4 * usual)
        return out


@stored
@dataclass(frozen=True, eq=False)
class ByRights:
    """A fit of its own for one right left, for two, and so on."""

    rules: tuple[Rule, ...]

    def at(self, rights: int) -> Rule:
        return self.rules[rights - 1]

    def timing_values(self, problem: Problem, index: int, states: Array, rights: Indices) -> Array:
        values = np.zeros(rights.shape)
        for k in np.bincount(rights.ravel())[1:].nonzero()[0] + 1:
            rows, who = (rights == k).nonzero()
            values[rows, who] = self.at(int(k)).timing_value(problem, index, states[rows])
        return values


@stored
@dataclass(frozen=True, eq=False)
class SharedFit:
    """One `rule` whose surface has a column of continuation values for each number of rights."""

    rule: Rule

    def at(self, rights: int) -> Rule:
        surface: Any = self.rule.surface
        return replace(self.rule, surface=surface.column(rights - 1))

    def timing_values(self, problem: Problem, index: int, states: Array, rights: Indices) -> Array:
        surface: Any = self.rule.surface
        values = surface.pick(self.rule.inputs(problem, index, states), rights - 1)
        return values - problem.reward(states, problem.dates[index])[:, None]


def waiting_floor(problem: Problem, index: int, states: Array) -> Array | float:
    """A sure lower bound on a single right's continuation value, or -inf.

    By Jensen's inequality, a convex payoff is worth at least its value at the forward.
    """
    dates, discount = problem.dates, problem.discounts[index + 1]
    growth = None
    if problem.terms.convex:
        growth = problem.dynamics.forward(dates[index], problem.steps[index + 1])
    if growth is None:
        return -np.inf
    core = problem.terms.core
    sign = not problem.terms.timed and claim(core, "unchecked") and getattr(core, "sign", None)
    if sign and discount < 1 and np.all(sign * (growth - 1) <= 0):
        return -np.inf  # The bound lies below the payoff everywhere, so it decides nothing.
    factors = np.ones(problem.dim)
    factors[: problem.dynamics.n_assets] = growth
    return discount * problem.reward(states * factors, dates[index + 1])


@dataclass(frozen=True, eq=False, repr=False)
class Rules:
    """A rule for each date but the last, when the payoff is taken if it is positive or forced."""

    problem: Problem
    by_date: Sequence[DateRule]

    def open_rows(self, index: int, states: Array, reward: Array, guarded: bool = False) -> Indices:
        """The rows in which the rule decides. In the others, it is best to wait.

        A guarded rule for a single right leaves out those where waiting surely pays more.
        """
        deciding, early = self.problem.deciding(states, reward), index < len(self.by_date)
        if (
            early
            and self.problem.rights == 1
            and (guarded or self.by_date[index].at(1).bounds is not None)
        ):
            floor = waiting_floor(self.problem, index, states)
            deciding = deciding & (reward > floor) if np.ndim(floor) else deciding
        return deciding.nonzero()[0]

    def stopping_rows(self, index: int, states: Array, reward: Array) -> Indices:
        """The rows of `states` that exercise a problem's only right on date `index`."""
        rows = self.open_rows(index, states, reward)
        if index == len(self.by_date):
            return rows
        rule = self.by_date[index].at(1)
        return rows[rule.stops(self.problem, index, states.take(rows, axis=0))]

    def exercising(self, index: int, states: Array, reward: Array, rights: Indices) -> Mask:
        """Whether each holder exercises, given `rights` (n, holders) that are free to use."""
        problem, out = self.problem, np.zeros(rights.shape, dtype=bool)
        if problem.rights == 1:
            out[self.stopping_rows(index, states, reward)] = True
            return out & (rights > 0)
        rows = (problem.deciding(states, reward) & (np.einsum("ij->i", rights) > 0)).nonzero()[0]
        rights = rights[rows]
        wanted = rights > 0
        if index < len(self.by_date) and len(rows):
            timing = self.by_date[index].timing_values(problem, index, states[rows], rights)
            wanted &= (timing <= 0) | self.forced(index, rights)
        out[rows] = wanted
        return out

    def forced(self, index: int, rights: Any) -> Any:
        """Whether waiting would leave no room for rights that must all be used."""
        return np.greater(rights, self.problem.room[index + 1]) & self.problem.must_stop
