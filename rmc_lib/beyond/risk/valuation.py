"""A policy's value in any state at any time.

On a date the value is what the policy's move pays, plus the fitted continuation value. At any other
time it is the mean of the next date's value over inner paths, less the control variate.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from rmc_lib.beyond.learning.hedging import HedgedStep
from rmc_lib.beyond.learning.values import Values
from rmc_lib.beyond.levels.holders import make_moves
from rmc_lib.beyond.models.shocks import move_with_shocks
from rmc_lib.beyond.risk.diagnostics import beyond, warn_if_outside, warn_of
from rmc_lib.beyond.risk.mid_step import coming_date, control_since, warn_if_indivisible
from rmc_lib.designs.rules import Rules
from rmc_lib.simulator.paths import block_size
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Indices, Purpose, blocks, in_threads, stream

_INNER_PATHS = 2_000_000
_INNER_RANGE = (16, 50_000)


@dataclass(frozen=True)
class Valuation:
    """The `values` of a policy's `rules`. Each holder's `levels` have shape (n,)."""

    rules: Rules
    values: Values

    def on_date(self, index: int, states: Array, levels: Indices) -> Array:
        """Before that date's income and decision."""
        problem = self.rules.problem
        after, cash = make_moves(self.rules, index, states, levels[:, None])
        value = cash[:, 0] + self.after(problem.dates[index], states, after[:, 0])
        if problem.has_income:
            value += problem.earnings(index, states) * problem.levels.running[levels]
        return value

    def after(self, time: float, states: Array, levels: Indices) -> Array:
        """Of all that is paid after that time."""
        problem = self.rules.problem
        value = np.zeros(len(states))
        rows = np.flatnonzero(problem.alive(states) & problem.levels.running[levels])
        if time == problem.maturity or not len(rows):
            return value
        coming = coming_date(problem, time)
        step = cast(HedgedStep, self.values.steps[coming])
        at_start = time == 0 and bool((states == problem.start).all())
        if (time > 0 and time in problem.dates) or (at_start and not problem.dynamics.simulates):
            points = self.values.points(coming - 1, states[rows])
            value[rows] = step.surface.pick(points, levels[rows, None])[:, 0]
        elif at_start and len(rows) > 1 and not np.ptp(levels):
            value[:] = self._by_inner_paths(time, states[:1], levels[:1], at_start)
        else:
            value[rows] = self._by_inner_paths(time, states[rows], levels[rows], at_start)
        return self.floored(value)

    def floored(self, value: Array) -> Array:
        """A fitted value, which is never negative if the holder may decline."""
        return value if self.rules.problem.bound_payoff.context.signed else np.maximum(value, 0)

    def _by_inner_paths(self, time: float, states: Array, levels: Indices, at_start: bool) -> Array:
        problem = self.rules.problem
        problem.needs_simulator("a value between the dates")
        coming = coming_date(problem, time)
        size = int(np.clip(_INNER_PATHS // len(states), *_INNER_RANGE))
        hedging = self.values if self.values.instruments else None
        control = control_since(problem, hedging, time, from_start=at_start)
        parts = blocks(len(states), block_size(problem) // size)

        def mean(block: int) -> Array:
            starts = states[parts[block]].repeat(size, axis=0)
            held = levels[parts[block]].repeat(size)
            rng = stream(0, Purpose.EXPOSURE, coming + 1, block)
            moved, shocks = move_with_shocks(problem, coming, starts, rng, time)
            discount = problem.discount(coming, moved) / problem.discount_at(time, starts)
            value = discount * self.on_date(coming, moved, held)
            if control and shocks:
                gains = control.increment(coming, starts, shocks, held[:, None])[:, 0]
                both = value, value - gains
                value = min(both, key=lambda v: v.reshape(-1, size).var(axis=1).sum())
            return value.reshape(-1, size).mean(axis=1)

        return np.concatenate(list(in_threads(mean, range(len(parts)))))

    def at(self, time: float, states: Array, levels: Indices) -> Array:
        """Before any decision at that time, with a warning of states beyond the fit."""
        problem = self.rules.problem
        warn_if_indivisible(problem, time)
        index = max(coming_date(problem, time) - 1, int(problem.dates[0] == 0))
        if time < problem.maturity and index + 1 < problem.n_dates:
            reach = cast(HedgedStep, self.values.steps[index + 1]).reach
            far = beyond(self.values.points(index, states), reach)
            warn_of(states[far & problem.alive(states)], len(states), time)
        if time == problem.dates[0] == 0 and len(states):  # That rule may have seen only the spot.
            warn_if_outside(self.rules, 0, states, int(levels[0]))
        if time in problem.dates:
            return self.on_date(problem.date_index(time), states, levels)
        return self.after(time, states, levels)


def check_feasible(problem: Problem, time: float, levels: Indices) -> None:
    """Refuse levels from which, before any move at that time, the limits cannot be met."""
    moves = problem.levels.moves(int(problem.dates.searchsorted(time)))
    stuck = levels[~moves.feasible[levels]]
    if len(stuck):
        value = problem.levels.values[stuck[0]]
        raise ValueError(
            f"from a level of {value:g} at time {time:g}, no schedule meets the limits"
        )
