"""A policy's value along its own paths: the exposure over time."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rmc_lib.beyond.budgets import BUDGETS
from rmc_lib.beyond.extensions.follow import walk
from rmc_lib.beyond.learning.hedging import Guide, fit_step
from rmc_lib.beyond.learning.values import affordable_paths, trainer_for
from rmc_lib.beyond.models.shocks import move_with_shocks
from rmc_lib.beyond.risk.mid_step import coming_date
from rmc_lib.beyond.risk.valuation import Valuation
from rmc_lib.designs.rules import featured
from rmc_lib.simulator.paths import block_size, move, revived
from rmc_lib.support import Array, Indices, Purpose, blocks, checks, in_threads, progress, stream

if TYPE_CHECKING:
    import pandas as pd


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
