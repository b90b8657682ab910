"""The backward pass that learns `Values` on one set of paths."""

from collections.abc import Callable
from typing import cast

import numpy as np

from rmc_lib.beyond.control.pilots import learn_positions
from rmc_lib.beyond.control.variate import ControlVariate
from rmc_lib.beyond.features.suggest import suggest
from rmc_lib.beyond.learning.hedging import FEW_FEATURES, fit_step
from rmc_lib.beyond.learning.instruments import instruments_of
from rmc_lib.beyond.learning.network import Trainer
from rmc_lib.beyond.learning.values import Values, value_features
from rmc_lib.beyond.levels.backward import as_fitted
from rmc_lib.beyond.levels.holders import MoveRule, exercising
from rmc_lib.beyond.levels.ledger import best_moves, carried_back, final_values
from rmc_lib.beyond.models.shocks import Shocks, move_with_shocks
from rmc_lib.designs.rules import Features, Rules
from rmc_lib.simulator.paths import (
    block_size,
    move,
    move_widely,
    scenario_paths,
    stored_paths,
    widenings,
)
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.support.arrays import Array, Floats, Rows, blocks
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import in_threads, progress

# The positions are fitted on a quarter of the paths, within this range.
_GUIDES = (8000, 30_000)

Decide = Callable[[int, Array, Array, Array], Array]
"""From a date index, states, what each level realises and its continuation value, to the values
by which `best_moves` chooses."""


def widened(
    problem: Problem, index: int, states: Array, rng: np.random.Generator, widen: float
) -> Array:
    """A move in which half of the paths have their normals scaled up."""
    scales = [group[index] for group in widenings(problem, widen)]
    moved = np.empty_like(states)
    for group, scale in enumerate(scales[: len(states)]):
        own = np.ascontiguousarray(states[group :: len(scales)])
        moved[group :: len(scales)] = move_widely(problem, index, own, rng, scale)
    return moved


class ValuePass:
    """Holds `paths` (dates, n, dim), and what each level earns on them after the current date."""

    def __init__(
        self, problem: Problem, seed: int, purpose: Purpose, n_steps: int, features: Features
    ) -> None:
        """A network takes `n_steps` of training on each date."""
        self.problem = problem
        self.seed = seed
        self.purpose = purpose
        instruments = instruments_of(problem)
        self.values = Values(problem, features, instruments, [None] * problem.n_dates)
        self.first = int(problem.dates[0] == 0)
        self.trainer = None
        if self.values.points(START, problem.start[None].copy()).shape[1] > FEW_FEATURES:
            self.trainer = Trainer(
                network_width(n_steps), n_steps, stream(seed, Purpose.NETWORK, 0)
            )
        self._summaries: dict[tuple[int, int], Floats] = {}

    def simulate(self, start: Array, n: int, widen: float) -> None:
        """Begin with `n` new paths, whose first move is widened."""
        problem, instruments = self.problem, self.values.instruments

        def mover(block: int, index: int, states: Array, rng: np.random.Generator) -> Array:
            if index == self.first:
                return widened(problem, index, states, rng, widen)
            if index < self.first or instruments is None:
                return move(problem, index, states, rng)
            moved, shocks = move_with_shocks(problem, index, states, rng)
            self._summaries[block, index] = instruments.summary(cast(Shocks, shocks))
            return moved

        self.begin(start, stored_paths(problem, start, n, self.seed, self.purpose, mover))

    def begin(self, start: Array, paths: Array) -> None:
        """Begin with these paths."""
        self.start = start
        self.paths = paths
        last = self.problem.n_dates - 1
        self.earned = best_moves(
            self.problem, last, paths[-1], final_values(self.problem, paths[-1])
        )

    def _instruments(self, index: int) -> Floats | None:
        n_blocks = len(blocks(self.paths.shape[1], block_size(self.problem)))
        if self.values.instruments is None:
            return None
        parts = [self._summaries.pop((block, index)) for block in range(n_blocks)]
        return np.hstack(list(in_threads(self.values.instruments.values, parts)))

    def _first_step(self) -> tuple[Array, Array, Floats | None]:
        """Its states, values and instruments. The stored paths will not do if they are widened."""
        problem, instruments = self.problem, self.values.instruments
        starts = np.tile(self.start, (min(self.paths.shape[1], 2 * block_size(problem)), 1))
        if not problem.dynamics.simulates:
            starts = np.tile(self.start, (self.paths.shape[1], 1))
            return (
                starts,
                carried_back(problem, self.first, starts, self.paths[self.first], self.earned),
                None,
            )
        rng = stream(self.seed, Purpose.NETWORK, 1)
        moved, shocks = move_with_shocks(problem, self.first, starts, rng)
        terms = None
        if instruments and shocks:
            terms = instruments.values(instruments.summary(shocks))
        return starts, self.values.arriving(self.first, starts, moved), terms

    def step_back(self, index: int, decide: Decide) -> None:
        """Fit the step that follows date `index`, and then make that date's moves."""
        problem = self.problem
        if index < self.first:
            states, realised, terms = self._first_step()
        else:
            states, terms = self.paths[index], self._instruments(index + 1)
            realised = carried_back(problem, index + 1, states, self.paths[index + 1], self.earned)
        rows: Rows = slice(None)
        if problem.bound_payoff.can_end and (alive := problem.alive(states)).any():
            rows = alive.nonzero()[0]
        living = np.ascontiguousarray(realised[:, rows])
        points = self.values.points(index, states[rows])
        few = np.arange(len(states))[rows][: np.clip(len(points) // 4, *_GUIDES)]
        guide = living
        if index >= self.first:
            guide = self.values.arriving(index + 1, states[few], self.paths[index + 1][few])
        terms = None if terms is None else terms[:, rows]
        step, fitted = fit_step(points, living, guide, terms, self.trainer)
        self.values.steps[index + 1] = step
        if index > START:
            chosen = decide(index, states[rows], living, fitted)
            self.earned = best_moves(problem, index, states[rows], chosen, living)
            if not isinstance(rows, slice):
                realised[:, rows] = self.earned
                self.earned = realised

    def finish(self) -> Values:
        """Fit the step from time 0, once all the dates are done."""
        if not self.first:
            self.step_back(START, lambda index, states, realised, fitted: fitted)
        return self.values


def network_width(n_steps: int) -> int:
    """More units pay only with more training."""
    return 16 * int(np.clip(round(3 * (n_steps / 1500) ** 0.3), 2, 6))


def affordable_paths(problem: Problem, wanted: float, numbers: float = 1.2e8) -> int:
    """As many of the `wanted` paths as fit into that many numbers."""
    instruments = instruments_of(problem)
    summary = 1 + instruments.directions.shape[1] + len(instruments.curvature) if instruments else 0
    per_path = problem.n_dates * (problem.dim + summary / 2) + 5 * len(problem.levels.values)
    return int(max(min(wanted, numbers / (per_path + 2 * problem.dim + 100)), 100))


def learn_values(
    problem: Problem, start: Array, seed: int, rules: Rules | None = None, effort: float = 1.0
) -> Values:
    """The values under the `rules`, or else under the decisions that the fit itself suggests."""
    share = effort * min(1, (12 / problem.n_dates) ** 0.5)
    backward = ValuePass(
        problem, seed, Purpose.CONTROL, round(1200 * share), value_features(problem)
    )
    if problem.dynamics.simulates:
        wanted = 150_000 * share / max(len(problem.levels.values) / 4, 1) ** 0.5
        backward.simulate(
            start, affordable_paths(problem, wanted), 0.5 if backward.trainer else 1.0
        )
    else:
        backward.begin(start, scenario_paths(problem, held_out=False))

    def decide(index: int, states: Array, realised: Array, fitted: Array) -> Array:
        if rules is None:
            return fitted
        if problem.switching:
            every = np.tile(np.arange(len(fitted)), (len(states), 1))
            return (
                cast(MoveRule, rules.by_date[index])
                .continuation(problem, index, states, every)
                .T.copy()
            )
        rights = np.tile(np.arange(1, problem.rights + 1), (len(states), 1))
        reward = problem.reward(states, problem.dates[index])
        return as_fitted(problem, exercising(rules, index, states, reward, rights).T)

    for index in progress(reversed(range(problem.n_dates - 1)), problem.n_dates - 1, "values"):
        backward.step_back(index, decide)
    return backward.finish()


def learn_control(
    problem: Problem, start: Array, seed: int, widen: float = 0.0
) -> ControlVariate | Values | None:
    """The control variate for paths from `start`; None if the model shows no shocks."""
    if problem.stops_once and suggest(problem):
        return learn_positions(problem, start, seed, widen)
    return learn_values(problem, start, seed, effort=0.3) if instruments_of(problem) else None
