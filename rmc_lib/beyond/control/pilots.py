"""Learning the control variate's positions, by value iteration on pilot paths."""

import copy
import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from rmc_lib.beyond.budgets import BUDGETS
from rmc_lib.beyond.control.factors import suggest_factors
from rmc_lib.beyond.control.hermite import TOP_DEGREE, charlier, hermite_terms, times_jumps
from rmc_lib.beyond.control.regression import Regression
from rmc_lib.beyond.control.variate import ControlVariate, Positions
from rmc_lib.beyond.features.radial import place_bumps
from rmc_lib.beyond.features.suggest import Suggestion, suggest
from rmc_lib.beyond.models.shocks import move_with_shocks, shock_source
from rmc_lib.designs.rules import featured
from rmc_lib.simulator.paths import move_widely, revived, widenings
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Indices, Mask, Purpose, in_threads, progress, stream
from rmc_lib.support.arrays import stacked

# Values are needed where jumps lead, however rare they are: one pilot in this many starts with one.
_ONE_JUMPER_IN = 6
# From this many pilots on a step, one factor's polynomials go beyond degree 4.
_MANY_PILOTS = 50_000
# This share of the pilots at either end is too few to fit positions, which are held flat there. The
# fit still sees those pilots where they are, or it would bend the values at the edge.
_TAIL = 0.002


class _Arrival(NamedTuple):
    """Pilot paths on a date. `surprise` is the step's discount over that of today's curve."""

    points: Array
    reward: Array
    alive: Mask
    income: Array
    surprise: Array


class _Step(NamedTuple):
    """Pilot paths over one step. The k-th of the `arrivals` is with k more jumps than they had."""

    points: Array
    factors: Array
    jumps: Array | None
    arrivals: list[_Arrival]


def pilot_size(problem: Problem) -> int:
    """The steps on each date from which a control variate is learnt."""
    b, n = BUDGETS, problem.n_dates
    usual = round(b.pilots * b.pilots_by_few_dates(n) * b.pilots_by_many_dates(n))
    return max(usual, b.pilots_with_jumps // n) if shock_source(problem).jump_degree > 1 else usual


def _pilot(control: ControlVariate, start: Array, scales: Array, rng: Generator) -> list[_Step]:
    """Each step by the model's own law, from states that are widened and kept alive."""
    problem = control.problem
    states = np.tile(start, (pilot_size(problem) // 4, 1))
    points = np.zeros((len(states), 1))
    steps = []

    def arrival(moved: Array, date: float) -> _Arrival:
        seen = featured(control.features, problem, date, moved)
        discount = problem.discount(index, moved) / problem.discount(index - 1, states)
        surprise = np.broadcast_to(discount / problem.discounts[index], len(moved))
        paid = problem.reward(moved, date), problem.alive(moved), problem.earnings(index, moved)
        return _Arrival(seen, *paid, surprise)

    for index in np.flatnonzero(problem.steps).tolist():
        date = problem.dates[index]
        jumped = [
            move_with_shocks(problem, index, states, copy.deepcopy(rng), extra_jumps=k + 1)[0]
            for k in range(shock_source(problem).jump_degree)
        ]
        moved, shocks = move_with_shocks(problem, index, states, rng)
        assert shocks is not None
        factors = control.factors(problem, states, shocks.normals)
        arrivals = [arrival(reached, date) for reached in (moved, *jumped)]
        steps.append(_Step(points, factors, shocks.jumps, arrivals))

        widened = scales[index] > 1
        states = move_widely(problem, index, states, rng, scales[index]) if widened else moved
        if jumped and len(steps) == 1:
            states = np.where(np.arange(len(states))[:, None] % _ONE_JUMPER_IN, states, jumped[0])
        states = revived(problem, states, rng)
        points = arrivals[0].points
        if states is not moved:
            points = featured(control.features, problem, date, states)
    return steps


def _blank_positions(points: Array, terms: Indices, rng: Generator) -> Positions:
    bounds = np.quantile(points, [_TAIL, 1 - _TAIL], axis=0)
    sample = points[:: max(len(points) // 2000, 1)].clip(*bounds)
    kernel, centres = place_bumps(sample, min(24 * points.shape[1], 64), 1.5, rng)
    return Positions(kernel, centres, bounds, terms, np.empty(0), np.empty(0))


def _grows(last: _Arrival) -> bool:
    """Whether, at the highest prices, what is paid grows faster than their root.

    Bumps and a plane in the log price cannot follow that, but they can in units of the price.
    """
    highest = last.points[:, 0].argsort()[::-1]
    paid = np.abs(last.reward + last.income) * np.exp(-last.points[:, 0] / 2)
    return bool(paid[highest[: len(paid) // 100]].mean() > paid[highest[: len(paid) // 5]].mean())


class _ValueIteration:
    """Fits the option's value before each step, from the last step back."""

    def __init__(self, control: ControlVariate) -> None:
        self.problem, self.units = control.problem, control.units
        self.latest: tuple[Positions, Regression, Array] | None = None

    def _on(self, index: int, arrival: _Arrival) -> Array:
        """The value on date `index`."""
        waiting = np.full(len(arrival.reward), -np.inf if self.problem.must_stop else 0.0)
        if self.latest:
            blank, sample, solution = self.latest
            points = blank.centres if len(blank.centres) == 1 else arrival.points
            known = np.array_equal(sample.points, points)
            fit = sample.at_points(solution[:1])[0] if known else solution[0] @ blank.basis(points)
            waiting = fit * self.units(points) * self.problem.discounts[index + 1]
        value = np.where(arrival.alive, np.maximum(arrival.reward, waiting), 0.0)
        return (value + arrival.income) * arrival.surprise

    def _guess(self, points: Array) -> Array | None:
        """With many dates each step is much like the next, and errors would add up."""
        if self.latest and self.problem.n_dates > BUDGETS.close_dates:
            blank, sample, solution = self.latest
            if sample.points.shape[1] == points.shape[1]:
                return solution @ blank.basis(points)
        return None

    def positions(self, index: int, step: _Step, rng: Generator) -> Positions:
        """The positions over the step to date `index`."""
        degree = len(step.arrivals) - 1
        terms = hermite_terms(
            step.factors.shape[1], 4 if len(step.points) < _MANY_PILOTS else TOP_DEGREE
        )
        blank = _blank_positions(step.points, terms, rng)
        sample = Regression(blank, step.points, step.factors)
        values = [self._on(index, arrival) / self.units(step.points) for arrival in step.arrivals]

        # The coefficient of the jump count's k-th polynomial is the mean k-th difference that more
        # jumps make, over k!. So it can be learnt from every path, however rare the jumps are.
        solutions: dict[int, Array] = {}
        for k in reversed(range(degree + 1)):
            target = np.diff(values, k, axis=0)[0] / math.factorial(k)
            for higher, solution in solutions.items():
                polynomial = charlier(cast(Array, step.jumps))[higher - k - 1]
                target -= math.comb(higher, k) * polynomial * sample.fitted(solution)
            solutions[k] = sample.solve(target, None if k else self._guess(step.points))
        self.latest = blank, sample, solutions[0]

        terms = np.vstack([terms, *(times_jumps(terms, k + 1) for k in range(degree))])
        weights = np.vstack([solutions[k] for k in range(degree + 1)])[None, 1:]
        bumps, planes = np.split(weights, [len(blank.centres)], axis=2)
        return replace(blank, terms=terms, bumps=bumps.copy(), planes=planes.copy())


def learn_positions(problem: Problem, start: Array, seed: int, widen: float) -> ControlVariate:
    """The control variate of one right, for paths from `start`.

    Positions are held flat beyond the pilots, so those spread further than paths with `widen`.
    """
    known = cast(Suggestion, suggest(problem))
    features = known.control_features
    control = ControlVariate(problem, suggest_factors(problem), features, [None] * problem.n_dates)
    groups = widenings(problem, max(BUDGETS.widen, 2 * widen))

    def pilot(group: int) -> list[_Step]:
        return _pilot(control, start, groups[group], stream(seed, Purpose.CONTROL, group))

    pilots = list(in_threads(pilot, range(len(groups))))
    if known.log_price_first and _grows(stacked([steps[-1].arrivals[0] for steps in pilots])):
        control = replace(control, per_price=True)
    rng = stream(seed, Purpose.CONTROL)
    values = _ValueIteration(control)
    indices = np.flatnonzero(problem.steps).tolist()
    for index in progress(reversed(indices), len(indices), "control variate"):
        step = stacked([steps.pop() for steps in pilots])
        control.steps[index] = values.positions(index, step, rng)
    return control
