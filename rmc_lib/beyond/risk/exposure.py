"""The holder's exposure: the value along the policy's own paths, after each date's exercise.

So many states need a regression for their values. Simulation from some of them then measures what
that regression gets wrong, and corrects the means and the quantile for it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.learning.hedging import Guide, HedgedStep, fit_step
from rmc_lib.beyond.learning.values import Values, affordable_paths, trainer_for
from rmc_lib.beyond.levels.holders import make_moves
from rmc_lib.beyond.models.shocks import move_with_shocks
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.beyond.payoffs.moves import levels_of
from rmc_lib.beyond.risk.between_dates import coming_date
from rmc_lib.beyond.risk.valuation import ValueAfter, earned_after
from rmc_lib.beyond.tuning import TUNING
from rmc_lib.designs.rules import Rules, featured
from rmc_lib.simulator.paths import block_size, move, revived
from rmc_lib.simulator.payoff_adapter import Delivery
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Floats, Generator, Indices, Purpose, blocks, checks, stream
from rmc_lib.support.bars import progress
from rmc_lib.support.exports import needs_extra
from rmc_lib.support.threads import in_threads
from rmc_lib.support.times import SAME_TIME

if TYPE_CHECKING:
    import pandas as pd

# The steps that the corrections may take over all times, and the least and the most paths of each.
_CORRECTION_STEPS = 30_000_000
_CORRECTION_PATHS = (2000, 50_000)
# The quantile is corrected on this many paths: those whose fitted values lie nearest to it.
_NEAR_QUANTILE = 200


def _fit_between_dates(rules: Rules, values: Values, time: float) -> HedgedStep:
    """One more step of hedged least squares: from that time to the coming date."""
    problem = rules.problem
    coming = coming_date(problem, time)
    rng = stream(0, Purpose.EXPOSURE)
    wanted = TUNING.value_paths / TUNING.values_by_levels(len(levels_of(problem).values))
    states = np.tile(problem.start, (affordable_paths(problem, wanted), 1))
    for index in range(coming):
        states = revived(problem, move(problem, index, states, rng), rng)
    states = revived(problem, move(problem, coming, states, rng, until=time), rng)
    moved, shocks = move_with_shocks(problem, coming, states, rng, time)

    # What they earn, in money of that time, and its fit.
    earned = values.arriving(coming, states, moved, rules)
    earned *= problem.discount(coming - 1, states) / problem.discount_at(time, states)
    trainer = trainer_for(problem, values.features, TUNING.value_steps, 0)
    terms = values.terms(states, shocks)
    n = TUNING.guide_paths[1]
    guide = Guide(earned[:, :n], None if terms is None else terms[:, :n])
    return fit_step(values.sites(time, states), earned, terms, guide, trainer)[0]


def fitted_value_after(rules: Rules, values: Values, time: float) -> ValueAfter:
    """The regression's value of all that is paid after that time."""
    problem = rules.problem
    if time >= problem.maturity:
        return lambda states, levels: np.zeros(len(states))
    if time in (0, *problem.dates):
        step = cast(HedgedStep, values.steps[coming_date(problem, time)])
    else:
        problem.needs_simulator("a value between the dates")
        step = _fit_between_dates(rules, values, time)
    if problem.bound_payoff.context.signed:
        floor = -np.inf
    else:
        floor = 0.0

    def value(states: Array, levels: Indices) -> Array:
        going = problem.alive(states) & levels_of(problem).running[levels]
        points = featured(values.features, problem, time, states)
        return np.where(
            going, np.maximum(step.surface.pick(points, levels[:, None])[:, 0], floor), 0
        )

    return value


class _Position(NamedTuple):
    """The `rows` that entered on one date: their periods' `times`, and their prices `at_reset`."""

    rows: Indices
    times: Array
    at_reset: Array


@dataclass
class _Book:
    """What the exercises on a block of paths have delivered."""

    delivery: Delivery
    positions: list[_Position] = field(default_factory=list)

    def enter(self, time: float, rows: Indices, prices: Array) -> None:
        if len(rows):
            self.positions.append(_Position(rows, self.delivery.times(time), prices[rows]))

    def reset(self, time: float, prices: Array) -> None:
        """Note the prices wherever a period begins."""
        for position in self.positions:
            if (np.abs(position.times - time) <= SAME_TIME).any():
                position.at_reset[:] = prices[position.rows]

    def value(self, time: float, prices: Array) -> Array:
        total = np.zeros(len(prices))
        for rows, times, at_reset in self.positions:
            total[rows] += self.delivery.value(prices[rows], time, times, at_reset)
        return total


def _moved(problem: Problem, states: Array, begin: float, end: float, rng: Generator) -> Array:
    """Over a stretch with no date inside it, which may lie beyond the maturity."""
    if begin >= end:
        return states
    if end <= problem.maturity:
        return move(problem, coming_date(problem, begin), states, rng, since=begin, until=end)
    own = problem.dynamics.advance(states[:, : problem.dynamics.dim], begin, end - begin, rng)
    return np.hstack([own, problem.memory(states)])


class _Visit(NamedTuple):
    """Paths at a `time`, after any decision, with what was `delivered` and the `cash` so far."""

    time: float
    states: Array
    levels: Indices
    delivered: Array
    cash: Array


def _visits(
    rules: Rules, times: Array, source: Generator | Array, n: int, delivery: Delivery | None
) -> Iterator[_Visit]:
    """`n` paths at those times, on the dates, and wherever a delivered period begins."""
    problem = rules.problem
    book = _Book(delivery) if delivery else None
    if delivery:
        resets = np.concatenate([delivery.times(t) for t in problem.dates])
    else:
        resets = times[:0]
    timeline = np.unique([0.0, *times, *problem.dates, *resets[resets < times.max()]])
    states = np.tile(problem.start, (n, 1))
    levels = np.full(n, levels_of(problem).start)
    cash = np.zeros(n)
    before = 0.0
    for time in timeline.tolist():
        if isinstance(source, Generator):
            states = _moved(problem, states, before, time, source)
        elif time in problem.dates:
            states = source[problem.date_index(time)]
        before = time
        prices = problem.prices(states)
        if time in problem.dates:
            index = problem.date_index(time)
            running = levels_of(problem).running[levels]
            new_levels, paid = make_moves(rules, index, states, levels[:, None])
            new_levels = new_levels[:, 0]
            cash = cash + running * (
                paid[:, 0] + earnings(problem, index, states)
            ) * problem.discount(index, states)
            if book:
                used = levels_of(problem).values[new_levels] < levels_of(problem).values[levels]
                book.enter(time, np.flatnonzero(used), prices)
            levels = new_levels
        if book:
            book.reset(time, prices)
        yield _Visit(time, states, levels, book.value(time, prices) if book else np.zeros(n), cash)


def _corrected(quantile: float, fitted: Array, errors: Array) -> float:
    """A quantile of fitted values, given some `fitted` ones near it and what paths add to those."""
    if abs(errors.mean()) <= 2 * errors.std() / math.sqrt(len(errors)):
        return quantile
    # A fit may overshoot at a kink, but no value lies above all that paths go on to earn.
    return min(quantile + errors.mean(), (fitted + errors).max())


@dataclass(frozen=True)
class Exposure:
    """Of the `rules`, with their fitted `values`, on any `given` paths or else on new ones.

    Without a `delivery`, every exercise is settled in cash.
    """

    rules: Rules
    values: Values
    control: Control | None
    given: Array | None
    delivery: Delivery | None
    seed: int

    def _errors(self, time: float, holders: Array, rng: Generator) -> Array:
        """For rows of (fitted value, level, state), one simulated payoff less that fitted value."""
        problem = self.rules.problem
        fitted = holders[:, 0]
        levels = holders[:, 1].astype(np.int64)
        states = holders[:, 2:]
        errors = np.zeros(len(holders))
        going = np.flatnonzero(problem.alive(states) & levels_of(problem).running[levels])
        for part in blocks(len(going) if time < problem.maturity else 0, block_size(problem)):
            rows = going[part]
            payoffs, martingale = earned_after(
                self.rules, self.control, time, states[rows], levels[rows], rng
            )
            errors[rows] = min(payoffs, payoffs - martingale, key=np.var) - fitted[rows]
        return errors

    def _on_paths(self, times: Array, n: int, n_kept: int) -> tuple[Floats, Floats, Floats, Array]:
        """By time and path: the fitted values, the discounts, and the fits' errors on given paths.

        Then come the first `n_kept` holders at each time, as `_errors` takes them.
        """
        problem = self.rules.problem
        value_after = {t: fitted_value_after(self.rules, self.values, t) for t in times.tolist()}
        values, discounts, errors = np.zeros((3, len(times), n), np.float32)
        holders = np.zeros((len(times), n_kept, 2 + problem.dim))
        parts = blocks(n, block_size(problem))

        def fill(block: int) -> None:
            rows = parts[block]
            rng = stream(self.seed, Purpose.EXPOSURE, 0, block)
            source = rng if self.given is None else self.given[:, rows]
            size = rows.stop - rows.start
            cash_by_then = np.empty((len(times), size))
            for visit in _visits(self.rules, times, source, size, self.delivery):
                for k in np.flatnonzero(times == visit.time).tolist():
                    fitted = value_after[visit.time](visit.states, visit.levels)
                    values[k, rows] = fitted + visit.delivered
                    discounts[k, rows] = problem.discount_at(visit.time, visit.states)
                    cash_by_then[k] = visit.cash
                    kept = holders[k, rows]
                    kept[:] = np.column_stack([fitted, visit.levels, visit.states])[: len(kept)]
            if self.given is not None:
                errors[:, rows] = (visit.cash - cash_by_then) / discounts[:, rows] - values[:, rows]

        list(progress(in_threads(fill, range(len(parts))), len(parts), "exposure"))
        return values, discounts, errors, holders

    def table(self, times: Array, n_paths: int, level: float) -> pd.DataFrame:
        """The columns of `Policy.exposure`."""
        with needs_extra("plot"):
            import pandas as pd

        problem = self.rules.problem
        if self.given is None:
            n = n_paths
        else:
            n = self.given.shape[1]
        checks.within_limit(
            "n_paths x times", n * len(times), checks.MAX_STORED_NUMBERS, "use fewer"
        )
        affordable = _CORRECTION_STEPS // (len(times) * max(problem.n_dates, problem.dim))
        n_tested = int(np.clip(min(affordable, 10 * n), *_CORRECTION_PATHS))
        values, discounts, given_errors, holders = self._on_paths(times, n, min(n_tested, n))

        def errors_on(k: int, rows: Indices, rng: Generator) -> tuple[Indices, Array]:
            """The fit's errors at time number k, on given paths or on `n_tested` new ones."""
            if self.given is not None:
                return rows, given_errors[k, rows].astype(float)
            rows = np.resize(rows, n_tested)
            return rows, self._errors(times[k], holders[k, rows], rng)

        def line(k: int) -> dict[str, float]:
            rng = stream(self.seed, Purpose.EXPOSURE, 1, k)
            fitted = values[k].astype(float)
            testable = np.arange(n if self.given is not None else holders.shape[1])
            found = {}

            tested, errors = errors_on(k, testable, rng)
            for name, side in (("epe", fitted >= 0), ("ene", fitted < 0)):
                part = discounts[k] * side * fitted
                correction = (discounts[k] * side)[tested] * errors
                variance = part.var() / n + correction.var() / len(errors)
                found[name] = part.mean() + correction.mean()
                found[f"{name}_stderr"] = math.sqrt(variance)

            quantile = np.quantile(fitted, level)
            n_near = min(_NEAR_QUANTILE, math.ceil(len(testable) / 50))
            near = np.abs(fitted[testable] - quantile).argsort()[:n_near]
            tested, errors = errors_on(k, near, rng)
            found["pfe"] = _corrected(quantile, fitted[tested], errors)
            return found

        lines = progress(in_threads(line, range(len(times))), len(times), "exposure")
        found = pd.DataFrame(list(lines), pd.Index(times, name="time"))
        table = found[["epe", "pfe"]].clip(lower=0)
        table.insert(1, "ene", found.ene.clip(upper=0))
        for name in ("epe", "ene"):
            table.attrs[f"{name}_stderr"] = found[f"{name}_stderr"].tolist()
        table.attrs["level"] = level
        return table
