"""Learning the control variate's hedge coefficients, by value iteration on pilot paths."""

import copy
import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from rmc_lib.beyond.control.factors import Fixed, suggest_factors
from rmc_lib.beyond.control.hermite import RETURN, TOP_DEGREE, charlier, hermite_terms, times_jumps
from rmc_lib.beyond.control.regression import Regression
from rmc_lib.beyond.control.variate import ControlVariate, Positions
from rmc_lib.beyond.features.radial import place_bumps
from rmc_lib.beyond.features.suggest import Suggestion, suggest
from rmc_lib.beyond.models.laws import tested_forward
from rmc_lib.beyond.models.shocks import move_with_shocks, shock_source
from rmc_lib.beyond.models.widening import move_widely, widenings
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.beyond.tuning import TUNING
from rmc_lib.designs.rules import featured
from rmc_lib.simulator.paths import revived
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
    returns: Array | None
    arrivals: list[_Arrival]


def pilot_size(problem: Problem) -> int:
    """The steps on each date from which a control variate is learnt."""
    n = problem.n_dates
    usual = round(TUNING.pilots * TUNING.pilots_by_few_dates(n) * TUNING.pilots_by_many_dates(n))
    if shock_source(problem).jump_degree > 1:
        return max(usual, TUNING.pilots_with_jumps // n)
    return usual


def _pilot(control: ControlVariate, starts: Array, scales: Array, rng: Generator) -> list[_Step]:
    """Each step by the model's own law, from states that are widened and kept alive."""
    problem = control.problem
    states = starts.copy()
    points = np.zeros((len(states), 1))
    steps = []

    def arrival(moved: Array, date: float) -> _Arrival:
        seen = featured(control.features, problem, date, moved)
        discount = problem.discount(index, moved) / problem.discount(index - 1, states)
        surprise = np.broadcast_to(discount / problem.discounts[index], len(moved))
        reward = problem.reward(moved, date)
        income = earnings(problem, index, moved)
        return _Arrival(seen, reward, problem.alive(moved), income, surprise)

    for index in np.flatnonzero(problem.schedule.steps).tolist():
        date = problem.dates[index]
        jumped = [
            move_with_shocks(problem, index, states, copy.deepcopy(rng), extra_jumps=k + 1)[0]
            for k in range(shock_source(problem).jump_degree)
        ]
        moved, shocks = move_with_shocks(problem, index, states, rng)
        assert shocks is not None
        factors = control.factors(problem, states, shocks.normals)
        arrivals = [arrival(reached, date) for reached in (moved, *jumped)]
        steps.append(_Step(points, factors, shocks.jumps, shocks.returns, arrivals))

        widened = scales[index] > 1
        if widened:
            states = move_widely(problem, index, states, rng, scales[index])
        else:
            states = moved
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


def rises_with_price(log_price: Array, paid: Array) -> bool:
    """Whether, at the highest prices, what is `paid` grows faster than their root.

    Bumps and a plane in the log price cannot follow that, but they can in units of the price.
    """
    ratio = (np.abs(paid) * np.exp(-log_price / 2))[log_price.argsort()[::-1]]
    return bool(ratio[: len(ratio) // 100 + 1].mean() > ratio[: len(ratio) // 5 + 1].mean())


def _towards_first_feature(steps: list[_Step]) -> Array:
    """A rotation of the factors, after which the first is the one that moves the first feature.

    That is a price or the payoff, whose kink polynomials can then follow along a single factor.
    """
    slopes = np.zeros(steps[0].factors.shape[1])
    for step in steps:
        moves = step.arrivals[0].points[:, 0] - step.points[:, 0]
        slopes += (moves - moves.mean()) @ step.factors
    return np.linalg.qr(np.column_stack([slopes, np.eye(len(slopes))]))[0]


class _ValueIteration:
    """Fits the option's value before each step, from the last step back."""

    def __init__(self, control: ControlVariate) -> None:
        self.problem = control.problem
        self.units = control.units
        # A value that grows like the price is best hedged by the asset itself. Others are not.
        self.holds_asset = control.per_price and tested_forward(control.problem)
        self.latest: tuple[Positions, Regression, Array] | None = None

    def _on(self, index: int, arrival: _Arrival) -> Array:
        """The value on date `index`."""
        waiting = np.full(len(arrival.reward), -np.inf if self.problem.must_stop else 0.0)
        if self.latest:
            blank, sample, solution = self.latest
            if len(blank.centres) == 1:
                points = blank.centres
            else:
                points = arrival.points
            known = np.array_equal(sample.points, points)
            if known:
                fit = sample.at_points(solution[:1])[0]
            else:
                fit = solution[0] @ blank.basis(points)
            waiting = fit * self.units(points) * self.problem.discounts[index + 1]
        value = np.where(arrival.alive, np.maximum(arrival.reward, waiting), 0.0)
        return (value + arrival.income) * arrival.surprise

    def _guess(self, points: Array) -> Array | None:
        """The next step's fit. It is much like this one's, and has met other pilots.

        The first step has a single state and no features, so that fit says nothing of it.
        """
        if self.latest is None or not points.any():
            return None
        blank, _, solution = self.latest
        return solution @ blank.basis(points)

    def positions(self, index: int, step: _Step, rng: Generator) -> Positions:
        """The positions over the step to date `index`."""
        degree = len(step.arrivals) - 1
        if len(step.points) < _MANY_PILOTS:
            top_degree = 4
        else:
            top_degree = TOP_DEGREE
        terms = hermite_terms(step.factors.shape[1], top_degree)
        returns = step.returns if self.holds_asset else None
        if returns is not None:
            terms = np.vstack([terms, RETURN])
        blank = _blank_positions(step.points, terms, rng)
        sample = Regression(blank, step.points, step.factors, returns)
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


def learn_positions(
    problem: Problem, start: Array, seed: int, widen: float, most_pilots: float = math.inf
) -> ControlVariate:
    """The control variate of one right, for paths from `start`.

    Positions are held flat beyond the pilots, so those spread further than paths with `widen`.
    """
    known = cast(Suggestion, suggest(problem))
    features = known.control_features
    control = ControlVariate(problem, suggest_factors(problem), features, [None] * problem.n_dates)
    groups = widenings(problem, max(TUNING.widen, 2 * widen))
    starts = np.tile(start, (int(min(pilot_size(problem), most_pilots)) // 4, 1))

    def pilot(group: int) -> list[_Step]:
        return _pilot(control, starts, groups[group], stream(seed, Purpose.CONTROL, group))

    pilots = list(in_threads(pilot, range(len(groups))))
    last = stacked([steps[-1].arrivals[0] for steps in pilots])
    if known.log_price_first and rises_with_price(last.points[:, 0], last.reward + last.income):
        control = replace(control, per_price=True, least_unit=start[: problem.n_assets].mean() / 2)
    if isinstance(control.factors, Fixed):
        rotation = _towards_first_feature(pilots[0])
        control = replace(control, factors=control.factors.rotated(rotation))
        pilots = [[s._replace(factors=s.factors @ rotation) for s in steps] for steps in pilots]
    rng = stream(seed, Purpose.CONTROL)
    values = _ValueIteration(control)
    indices = np.flatnonzero(problem.schedule.steps).tolist()
    for index in progress(reversed(indices), len(indices), "control variate"):
        step = stacked([steps.pop() for steps in pilots])
        control.steps[index] = values.positions(index, step, rng)
    return control
