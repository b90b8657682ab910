"""When to stop: a rule for each date (eqs. 2.7 and 2.11), on the state or on features of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rmc_lib.designs.batches import Batches
from rmc_lib.kriging.emulator import HasVariance, Signs, Surface, variance_at
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.rollout import Settlement
from rmc_lib.support import Array, Indices, Mask, offered, stored_as
from rmc_lib.support.arrays import clamp

Features = Callable[[Problem, float, Array], Array]
"""From a problem, a date in years and states (n, dim) to features (n, features)."""


class HasFeatures(Protocol):
    """A model or a payoff that supplies its own features for the regression."""

    def features(self, problem: Problem, date: float, states: Array) -> Array:
        """Return a few numbers for each state, which nearly determine the timing value."""


def featured(features: Features | None, problem: Problem, date: float, states: Array) -> Array:
    """Return the features of the states, or the states themselves if there is no feature map."""
    if features is None:
        return states
    values = np.ascontiguousarray(features(problem, date, states), dtype=float)
    if values.ndim not in (1, 2) or len(values) != len(states):
        raise ValueError(f"features must return shape ({len(states)}, k), got {values.shape}")
    if values.ndim == 1:
        return values[:, None]
    return values


def reach_of(points: Array, margin: float = 0.0) -> Array:
    """Return the lower and upper corners of a box around the points, with a relative margin."""
    low, high = np.array([(column.min(), column.max()) for column in points.T]).T
    return np.stack([low - margin * (high - low), high + margin * (high - low)])


class DateRule(Protocol):
    """The decision rule that a policy holds for one date. In the paper, it is a single `Rule`."""

    def at(self, rights: int) -> "Rule":
        """Return the rule for a holder with that many rights left."""

    def timing_values(self, problem: Problem, index: int, states: Array, rights: Indices) -> Array:
        """Return the timing values for `rights` of shape (n, holders), in the same shape.

        An entry for a holder with no right left may hold any value.
        """


@stored_as("Rule")
@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """The fitted stopping rule for one date.

    The `surface` maps the `features` of a state to the timing value or, with `fits_continuation`,
    to the continuation value. If there is no surface, the rule is always to continue. If `bounds`
    is set, the surface's inputs are clipped to its two rows.

    The other fields record the data behind the fit. They are the `batches`, their `n_paths`, the
    range of the inputs as `reach`, and the `losses` as rows of (design size, integrated loss). A
    fit without batches has seen only states in the money, unless `saw_all_states` is true.
    """

    surface: Surface | None = None
    features: Features | None = None
    fits_continuation: bool = False
    bounds: Array | None = None
    batches: Batches | None = None
    losses: Array | None = None
    n_paths: int = 0
    reach: Array | None = None
    saw_all_states: bool = False

    def __repr__(self) -> str:
        return f"Rule({'continue' if self.surface is None else self.surface})"

    def at(self, rights: int) -> "Rule":
        return self

    @property
    def n_steps(self) -> int:
        """The number of one-step simulations that the batches took."""
        if self.batches:
            return self.batches.n_steps
        return 0

    def inputs(self, problem: Problem, index: int, states: Array) -> Array:
        """Return the inputs of the surface at these states."""
        points = featured(self.features, problem, problem.dates[index], states)
        if self.bounds is None:
            return points
        return clamp(points, self.bounds)

    def timing_value(self, problem: Problem, index: int, states: Array) -> Array:
        """Return the fitted gain from waiting (eq. 2.4), or infinity if there is no surface."""
        if self.surface is None or not len(states):
            return np.full(len(states), np.inf)
        date = problem.dates[index]
        values = np.asarray(self.surface.predict(self.inputs(problem, index, states)))
        if values.shape != (len(states),) or np.isnan(values).any():
            raise ValueError(
                f"the emulator must predict {len(states)} numbers without NaN, but on date "
                f"{date:.4g} gave shape {values.shape} with {np.isnan(values).sum()} NaN"
            )
        if self.fits_continuation:
            return values - problem.reward(states, date)
        return values

    def timing_values(self, problem: Problem, index: int, states: Array, rights: Indices) -> Array:
        return np.broadcast_to(self.timing_value(problem, index, states)[:, None], rights.shape)

    @cached_property
    def _signs(self) -> Signs | None:
        return offered(self.surface, Signs)

    @property
    def uncertain(self) -> HasVariance | None:
        """The surface if it has a posterior variance, and otherwise None."""
        return offered(self.surface, HasVariance, inherited=True)

    def stops(self, problem: Problem, index: int, states: Array) -> Mask:
        """Return True in the stopping set (eq. 2.11), where the timing value is not positive."""
        if self._signs and len(states) and not self.fits_continuation:
            return self._signs.signed(self.inputs(problem, index, states)) <= 0
        return self.timing_value(problem, index, states) <= 0

    def timing_sd(self, problem: Problem, index: int, states: Array) -> Array:
        """Return the posterior standard deviation of the timing value."""
        date = problem.dates[index]
        surface = self.uncertain
        if surface is None:
            raise ValueError(
                f"date {date:.4g} has no kriging fit or other surface with a variance, but {self}"
            )
        # Beyond any `bounds` the mean is held flat, but it is no better known for that.
        return np.sqrt(variance_at(surface, featured(self.features, problem, date, states)))


@dataclass(frozen=True, eq=False, repr=False)
class Rules:
    """The holder of eq. 2.7, who stops on the first date whose rule says so.

    There is a rule for each date but the last, on which the holder takes any positive payoff.
    """

    problem: Problem
    by_date: Sequence[DateRule]

    shape = ()

    def deciding_rows(self, index: int, states: Array, reward: Array) -> Indices:
        """Return the rows in which the rule must decide. In the others, it is best to wait."""
        return self.problem.deciding(states, reward).nonzero()[0]

    def stopping_rows(self, index: int, states: Array, reward: Array) -> Indices:
        """Return the rows of `states` that stop on date `index`."""
        rows = self.deciding_rows(index, states, reward)
        if index == len(self.by_date):
            if self.problem.must_stop:
                return rows
            return rows[reward[rows] > 0]
        rule = self.by_date[index].at(1)
        return rows[rule.stops(self.problem, index, states.take(rows, axis=0))]

    def settle(self, index: int, paths: Indices, states: Array) -> Settlement:
        """Pay the paths that stop on date `index`. They end there, as do any knocked out."""
        reward = self.problem.reward(states, self.problem.dates[index])
        ended = stopped = self.stopping_rows(index, states, reward)
        if self.problem.bound_payoff.can_end:
            ended = np.append(stopped, np.flatnonzero(~self.problem.alive(states)))
        return Settlement(stopped, reward[stopped], ended)
