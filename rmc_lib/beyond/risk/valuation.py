"""A policy's value in any state at any time, and along its own paths: the exposure.

On a date the value is what the policy's move pays, plus the fitted continuation value. At any other
time it is the mean of the next date's value over inner paths, less the control variate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from rmc_lib.beyond.budgets import BUDGETS
from rmc_lib.beyond.extensions.follow import walk
from rmc_lib.beyond.learning.hedging import Guide, HedgedStep, fit_step
from rmc_lib.beyond.learning.values import Values, affordable_paths, trainer_for
from rmc_lib.beyond.levels.holders import make_moves
from rmc_lib.beyond.models.shocks import move_with_shocks
from rmc_lib.beyond.risk.between_dates import coming_date, control_since, warn_if_indivisible
from rmc_lib.beyond.risk.diagnostics import beyond, warn_if_outside, warn_of
from rmc_lib.designs.rules import Rules, featured
from rmc_lib.simulator.paths import block_size, move, revived
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Indices, Purpose, blocks, checks, in_threads, progress, stream

if TYPE_CHECKING:
    import pandas as pd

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


def _value_after(valuation: Valuation, time: float) -> Callable[[Array, Indices], Array]:
    """The value at that time, as a function of states and levels. Between dates it is a new fit.

    A few inner paths from each state would be quicker, but their noise would count as exposure.
    """
    values, problem = valuation.values, valuation.rules.problem
    if time in (0, *problem.dates):
        return partial(valuation.after, time)
    problem.needs_simulator("a value between the dates")

    # Paths up to that time, and from there to the coming date.
    coming, rng = coming_date(problem, time), stream(0, Purpose.EXPOSURE)
    wanted = BUDGETS.value_paths / BUDGETS.values_by_levels(len(problem.levels.values))
    states = np.tile(problem.start, (affordable_paths(problem, wanted), 1))
    for index in range(coming):
        states = revived(problem, move(problem, index, states, rng), rng)
    states = revived(problem, move(problem, coming, states, rng, until=time), rng)
    moved, shocks = move_with_shocks(problem, coming, states, rng, time)

    # What they earn, in money of that time, and its fit.
    earned = values.arriving(coming, states, moved, valuation.rules)
    earned *= problem.discount(coming - 1, states) / problem.discount_at(time, states)
    trainer = trainer_for(problem, values.features, BUDGETS.value_steps, 0)
    terms, n = values.terms(states, shocks), BUDGETS.guide_paths[1]
    guide = Guide(earned[:, :n], None if terms is None else terms[:, :n])
    surface = fit_step(values.sites(time, states), earned, terms, guide, trainer)[0].surface

    def value(states: Array, levels: Indices) -> Array:
        going = problem.alive(states) & problem.levels.running[levels]
        points = featured(values.features, problem, time, states)
        return going * valuation.floored(surface.pick(points, levels[:, None])[:, 0])

    return value


def exposure_table(
    valuation: Valuation, times: Array, paths: Array | None, n_paths: int, level: float, seed: int
) -> pd.DataFrame:
    """On the given `paths`, or else on new ones."""
    with checks.needs_extra("plot"):
        import pandas as pd

    problem = valuation.rules.problem
    n = n_paths if paths is None else paths.shape[1]
    checks.within_limit("n_paths x times", n * len(times), checks.MAX_STORED_NUMBERS, "use fewer")
    passed = problem.dates.searchsorted(times, "right")
    value_after = [_value_after(valuation, time) for time in times.tolist()]
    values, discounts, earned = np.zeros((3, len(times), n), np.float32)
    parts = blocks(n, block_size(problem))

    def fill(block: int) -> None:
        rows = parts[block]
        rng = stream(seed, Purpose.EXPOSURE, 0, block)
        source = rng if paths is None else paths[:, rows]
        visits = walk(valuation.rules, source, rows.stop - rows.start)
        total = np.zeros(rows.stop - rows.start)
        before = np.empty((len(times), len(total)))
        for count, (states, levels, cash) in enumerate(visits):
            total += cash * problem.discount(count - 1, states)
            before[passed == count] = total
            for k in np.flatnonzero(passed == count).tolist():
                on_a_date = times[k] in (0, *problem.dates)
                there = states if on_a_date else move(problem, count, states, rng, until=times[k])
                values[k, rows] = value_after[k](there, levels)
                discounts[k, rows] = problem.discount_at(times[k], there)
        earned[:, rows] = (total - before) / discounts[:, rows]

    list(progress(in_threads(fill, range(len(parts))), len(parts), "exposure"))
    sides = {"epe": discounts * values.clip(min=0), "ene": discounts * values.clip(max=0)}
    table = pd.DataFrame(index=pd.Index(times, name="time"))
    for name, side in sides.items():
        table[name] = side.mean(axis=1, dtype=float)
        table.attrs[f"{name}_stderr"] = (side.std(axis=1, dtype=float) / math.sqrt(n)).tolist()
    # A fit may overshoot at a kink, but no value lies above all that paths go on to earn.
    ceiling = np.where(earned.max(axis=1) > 0, earned.max(axis=1), np.inf)
    table["pfe"] = np.quantile(values, level, axis=1).clip(0, ceiling).astype(float)
    table.attrs["level"] = level
    return table
