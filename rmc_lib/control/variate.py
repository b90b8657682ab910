"""A martingale control variate, learnt from the problem alone.

Over one step the option's value moves by about sum_k b_k(state) H_k(factors), where the H_k are
Hermite polynomials of the shocks, some of them times a jump count less its mean. Each H_k has mean
zero given the state, so the sum over steps is a martingale whatever the b_k are. A poor fit of the
b_k costs variance and never adds bias.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rmc_lib.control.positions import Positions, hermite_terms
from rmc_lib.control.regression import Regression
from rmc_lib.emulators.radial import place_bumps
from rmc_lib.problem.dynamics import Shocks
from rmc_lib.problem.factors import Factors
from rmc_lib.problem.features import Features, featured
from rmc_lib.problem.problem import Problem
from rmc_lib.problem.suggest import suggest
from rmc_lib.simulation.moves import move, move_widely, revived, widenings
from rmc_lib.support.arrays import Array, Indices, Mask
from rmc_lib.support.parts import stored
from rmc_lib.support.progress import progress
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import in_threads

_WIDEN = 0.5
_MOST_SETS = 6
_MANY_DATES = 30


def _anchors(rights: int) -> Indices:
    """The numbers of rights that get positions of their own. Others borrow the nearest one's."""
    if rights <= _MOST_SETS:
        return np.arange(1, rights + 1)
    return np.unique(np.geomspace(1, rights, _MOST_SETS).round().astype(int))


@stored
@dataclass(frozen=True, eq=False, repr=False)
class ControlVariate:
    """Positions for each step that takes time. Made by `learn_control`."""

    problem: Problem
    factors: Factors
    features: Features
    steps: list[Positions | None]

    @cached_property
    def _set_of(self) -> Indices:
        rights = np.arange(self.problem.rights + 1).clip(1)
        return np.abs(np.log(rights[:, None] / _anchors(self.problem.rights))).argmin(axis=1)

    def _gains(self, index: int, states: Array, shocks: Shocks) -> Array:
        positions, problem = self.steps[index], self.problem
        assert positions is not None, "a step of no length has no shocks"
        if len(positions.centres) == 1:  # All pilots were at one state, so its features are moot.
            points = positions.centres.repeat(len(states), axis=0)
        else:
            date = problem.dates[index - 1] if index else 0.0
            points = featured(self.features, problem, date, states)
        return positions.gains(points, self.factors(problem, states, shocks.normals), shocks.jumps)

    def increment(
        self, index: int, states: Array, shocks: Shocks, rights: Indices | None = None
    ) -> Array:
        """The martingale's change from `states` to date `index`, in that date's money."""
        gains = self._gains(index, states, shocks)
        if rights is None:
            return gains[0]
        return gains[self._set_of[rights], np.arange(len(states))[:, None]] * (rights > 0)

    def by_rights(self, index: int, states: Array, shocks: Shocks) -> Array:
        """The same for every number of rights, of shape (rights, n)."""
        return self._gains(index, states, shocks)[self._set_of[1:]]


class _Arrival(NamedTuple):
    """Pilot paths on a date: their features, their payoffs and whether they are alive."""

    points: Array
    reward: Array
    alive: Mask


class _Step(NamedTuple):
    """Pilot paths over one step. `jumped` is where one more jump would have taken them."""

    points: Array
    factors: Array
    jumps: Array | None
    arrival: _Arrival
    jumped: _Arrival | None


def _stacked(parts: tuple) -> Any:
    first = parts[0]
    if isinstance(first, tuple):
        return type(first)(*map(_stacked, zip(*parts, strict=True)))
    return None if first is None else np.concatenate(parts)


def pilot_size(problem: Problem) -> int:
    """The paths from which a control variate is learnt."""
    return 8 * int(np.clip(30_000 // problem.n_dates, 500, 2500))


def _pilot(
    control: ControlVariate, start: Array, scales: Array, rng: np.random.Generator
) -> list[_Step]:
    """Each step by the model's own law, from states that are widened and kept alive."""
    problem, steps = control.problem, []
    states = np.tile(start, (pilot_size(problem) // 4, 1))
    points = np.zeros((len(states), 1))

    def arrival(moved: Array, date: float) -> _Arrival:
        seen = featured(control.features, problem, date, moved)
        return _Arrival(seen, problem.reward(moved, date), problem.alive(moved))

    for index in np.flatnonzero(problem.steps).tolist():
        date, jumped = problem.dates[index], None
        if problem.dynamics.has_jumps:
            twin = np.random.Generator(copy.deepcopy(rng.bit_generator))
            jumped = arrival(move(problem, index, states, twin, True, extra_jump=True)[0], date)
        moved, shocks = move(problem, index, states, rng, True)
        assert shocks is not None
        factors = control.factors(problem, states, shocks.normals)
        steps.append(_Step(points, factors, shocks.jumps, arrival(moved, date), jumped))
        states = (
            move_widely(problem, index, states, rng, scales[index]) if scales[index] > 1 else moved
        )
        states = revived(problem, states, rng)
        points = steps[-1].arrival.points
        points = points if states is moved else featured(control.features, problem, date, states)
    return steps


def _blank_positions(points: Array, n_factors: int, rng: np.random.Generator) -> Positions:
    sample = points[:: max(len(points) // 2000, 1)]
    ordered = np.sort(sample, axis=0)
    bounds = ordered[[len(sample) // 1000, -1 - len(sample) // 1000]]
    kernel, centres = place_bumps(sample.clip(*bounds), min(24 * points.shape[1], 64), 1.5, rng)
    return Positions(kernel, centres, bounds, hermite_terms(n_factors), np.empty(0), np.empty(0))


class _Values:
    """The value iteration's fits of what each number of rights is worth before each step."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.fits: dict[int, tuple[Positions, Array]] = {}
        self.latest: tuple[int, Regression] | None = None

    def _before(self, step: int, index: int, points: Array) -> Array:
        """The value before `step`, in the money of date `index`, were the state to stay put."""
        if step == self.problem.n_dates:
            return np.zeros((self.problem.rights, len(points)))
        (blank, levels), present = self.fits[step], self.problem.present
        if len(blank.centres) == 1:
            values = (levels @ blank.basis(blank.centres)).repeat(len(points), axis=1)
        elif (
            self.latest and self.latest[0] == step and np.array_equal(self.latest[1].points, points)
        ):
            values = self.latest[1].at_points(levels)
        else:
            values = levels @ blank.basis(points)
        return present[step + 1] / present[index + 1] * values

    def on(self, index: int, arrival: _Arrival) -> Array:
        """The values on date `index`, of shape (rights, n)."""
        problem, waiting = self.problem, self._before(index + 1, index, arrival.points)
        taking = arrival.reward + np.zeros_like(waiting)
        if problem.rights > 1:
            reopens = problem.reopens[index]
            later = (
                waiting if reopens == index + 1 else self._before(reopens, index, arrival.points)
            )
            taking[1:] += later[:-1]
        if problem.must_stop:
            waiting[problem.room[index + 1] :] = -np.inf
        return np.maximum(taking, waiting) * arrival.alive


def learn_control(
    problem: Problem, start: Array, seed: int, widen: float = 0.0
) -> ControlVariate | None:
    """Fit the positions by value iteration on pilot paths; None if the model shows no shocks.

    Positions are held flat beyond the pilots, so those spread further than paths with `widen`.
    """
    if not problem.dynamics.n_shocks:
        return None
    _, features, factors = suggest(problem)
    control = ControlVariate(problem, factors, features, [None] * problem.n_dates)
    groups = list(enumerate(widenings(problem, max(_WIDEN, 2 * widen))))
    pilots = list(
        in_threads(
            lambda g: _pilot(control, start, g[1], stream(seed, Purpose.CONTROL, g[0])), groups
        )
    )
    rng, values, sets = (
        stream(seed, Purpose.CONTROL),
        _Values(problem),
        _anchors(problem.rights) - 1,
    )
    indices = np.flatnonzero(problem.steps).tolist()
    later: tuple[Positions, Array] | None = None
    for index in progress(reversed(indices), len(indices), "control variate"):
        step = _stacked(tuple(steps.pop() for steps in pilots))
        blank = _blank_positions(step.points, step.factors.shape[1], rng)
        sample, terms = Regression(blank, step.points, step.factors), blank.terms
        targets, on_jumps = values.on(index, step.arrival), []
        if step.jumped is not None:
            # The coefficient of a Poisson count is the mean effect of one more jump, so it can be
            # learnt from every path, however rare the jumps are.
            effects = values.on(index, step.jumped) - targets
            on_jumps = [sample.solve(effects[k]) for k in sets]
            for k, solution in zip(sets, on_jumps, strict=True):
                targets[k] -= step.jumps * sample.fitted(solution)
            terms = np.vstack(
                [terms, np.vstack([np.zeros(5, int), terms]) + np.eye(5, dtype=int)[4]]
            )
        # With many dates each step is much like the next, and errors would add up.
        guesses: Any = [None] * len(sets)
        if (
            problem.n_dates > _MANY_DATES
            and later
            and later[0].centres.shape[1] == step.points.shape[1]
        ):
            guesses = later[1] @ later[0].basis(step.points)
        solutions = np.array(
            [sample.solve(targets[k], g) for k, g in zip(sets, guesses, strict=True)]
        )
        later = (blank, solutions)
        levels = solutions[:, 0]
        if len(sets) < problem.rights:
            # The shocks' part of the nearest set takes the noise out of the other levels too.
            noise = np.array([sample.fitted(s) for s in solutions]) - sample.at_points(levels)
            levels = sample.levels(targets - noise[control._set_of[1:]])
        weights = np.concatenate([solutions[:, 1:], *([np.array(on_jumps)] if on_jumps else [])], 1)
        bumps, planes = np.split(weights, [len(blank.centres)], axis=2)
        control.steps[index] = replace(blank, terms=terms, bumps=bumps.copy(), planes=planes.copy())
        values.fits[index], values.latest = (blank, levels), (index, sample)
    return control
