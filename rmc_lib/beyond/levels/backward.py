"""The backward pass of least squares for any contract: all its levels, on one set of paths.

It is lsmc/longstaff_schwartz.py with a row of cash flows for each level, and with any income.
Arrays by level have shape (levels, n), and are in money of the date reached.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.levels.holders import ByRights, MoveRule, SharedFit
from rmc_lib.beyond.levels.ledger import after_exercises, best_moves, carried_back, final_values
from rmc_lib.beyond.models.shocks import Shocks, move_with_shocks
from rmc_lib.beyond.models.widening import spread_spots, widened_move
from rmc_lib.beyond.payoffs.moves import rights_levels
from rmc_lib.designs.rules import DateRule, Features, Rule, featured, reach_of
from rmc_lib.kriging.emulator import Emulator, FitsColumns
from rmc_lib.simulator.paths import block_size, move, stored_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Mask, Purpose, Rows, blocks, in_threads, offered

# A spot's memory is worked out on its own, which is slow. So a block of paths shares this many.
# It is odd, so that each of the widened groups, which take the rows in turn, meets every spot.
_SPOTS = 499

Decision = tuple[DateRule, Array]
"""A date's rule, and what each level earns under it from that date on."""
Decide = Callable[[int, Array, Array, Array], Decision]
"""From a date index, the states, what leaving the date at each level goes on to earn, and the best
estimate so far of the mean of that."""
FitExercise = Callable[[Array, Array, Array, Array], tuple[DateRule, Mask]]
"""From states, their payoffs, the `margins` of waiting and the estimate of their mean, to a rule
and where it exercises with each number of rights."""


class BackwardPass:
    """Holds `paths` (dates, n, dim), and what each level has `earned` on them after a date.

    A `control` variate's moves are taken off what the paths earn.
    """

    def __init__(self, problem: Problem, control: Control | None = None) -> None:
        self.problem = problem
        self.control = control
        self.hedges = control is not None
        self.shocks: dict[tuple[int, int], Any] = {}

    def keep(self, shocks: Shocks) -> object:
        """As much of a step's shocks as `hedge` needs."""
        return shocks

    def simulate(self, start: Array, n: int, seed: int, purpose: Purpose, widen: float) -> None:
        """Begin with `n` new paths, whose first move is widened. Later ones keep their shocks."""
        problem = self.problem
        first = int(problem.dates[0] == 0)

        def mover(block: int, index: int, states: Array, rng: Generator) -> Array:
            if index == first and widen:
                if problem.has_memory:
                    states = np.resize(spread_spots(problem, states[:_SPOTS], rng), states.shape)
                return widened_move(problem, index, states, rng, widen)
            if index == 0 or not self.hedges:
                return move(problem, index, states, rng)
            moved, shocks = move_with_shocks(problem, index, states, rng)
            self.shocks[block, index] = self.keep(cast(Shocks, shocks))
            return moved

        self.begin(stored_paths(problem, start, n, seed, purpose, mover))

    def begin(self, paths: Array) -> None:
        """Begin on the last date of these paths."""
        problem = self.problem
        last = paths[-1]
        self.paths = paths
        self.blocks = blocks(len(last), block_size(problem))
        self.earned = best_moves(problem, problem.n_dates - 1, last, final_values(problem, last))

    def hedge(self, index: int, rows: Rows, realised: Array) -> Array:
        """Take the martingale's move after date `index` off what those `rows` have `realised`.

        That is done in place. The result is the best estimate so far of their mean.
        """
        problem = self.problem
        control = self.control
        if control is None:
            return realised
        every = np.arange(len(realised))

        def gains(block: int) -> Array:
            states = self.paths[index, self.blocks[block]]
            shocks = self.shocks.pop((block, index + 1))
            levels = np.broadcast_to(every, (len(states), len(every)))
            return control.increment(index + 1, states, shocks, levels).T * problem.alive(states)

        moves = np.hstack(list(in_threads(gains, range(len(self.blocks)))))
        realised -= problem.discounts[index + 1] * moves[:, rows]
        return realised

    def step_back(self, index: int, decide: Decide) -> DateRule:
        """The rule for date `index`, once all later dates are done."""
        # 1. What each level goes on to earn, if it leaves this date.
        states, following = self.paths[index : index + 2]
        realised = carried_back(self.problem, index + 1, states, following, self.earned)

        # 2. Only paths whose contract has not ended take part.
        alive = self.problem.alive(states)
        rows: Rows = slice(None) if alive.all() or not alive.any() else alive.nonzero()[0]
        living = np.ascontiguousarray(realised[:, rows])

        # 3. Take out the noise that a martingale explains.
        expected = self.hedge(index, rows, living)

        # 4. Fit the rule, and make its moves.
        rule, self.earned = decide(index, states[rows], living, expected)
        if not isinstance(rows, slice):
            realised[:, rows] = self.earned
            self.earned = realised
        return rule


def margins(problem: Problem, index: int, values: Array) -> Array:
    """For each number of rights, the `values` (levels, n) of waiting less those after exercise."""
    rights = np.arange(1, problem.rights + 1)
    return values[rights] - values[rights_levels(problem).after_exercise(index, rights)]


def decide_exercise(
    problem: Problem, fit: FitExercise, index: int, states: Array, realised: Array, expected: Array
) -> Decision:
    """With rights, only the margin of waiting is fitted, and only where there is a decision."""
    reward = problem.reward(states, problem.dates[index])
    rows = problem.deciding(states, reward).nonzero()[0]
    rule: DateRule = Rule()
    exercises = np.zeros((problem.rights, len(states)), dtype=bool)
    if len(rows):
        waiting = margins(problem, index, realised.take(rows, axis=1))
        if expected is realised:
            guide = waiting
        else:
            guide = margins(problem, index, expected[:, rows])
        rule, exercises[:, rows] = fit(states.take(rows, axis=0), reward[rows], waiting, guide)
    return rule, after_exercises(problem, index, reward, exercises, realised)


@dataclass(frozen=True)
class ByRegression:
    """Decides by an emulator's fit. If it `carries_fit`, paths pass back that and not their own."""

    problem: Problem
    emulator: Emulator
    features: Features | None
    carries_fit: bool = False

    def _regress(self, index: int, states: Array, targets: Array) -> tuple[tuple[Rule, ...], Array]:
        """One rule for all the `targets` if the emulator can share a basis, or else one each."""
        points = featured(self.features, self.problem, self.problem.dates[index], states)
        blank = Rule(None, self.features, True, n_paths=len(points), reach=reach_of(points))
        if not self.problem.stops_once and (shared := offered(self.emulator, FitsColumns)):
            surface, fitted = shared.fit_columns(points, targets)
            return (replace(blank, surface=surface),), fitted
        surfaces = [self.emulator.fit(points, target, None) for target in targets]
        fitted = np.array([surface.predict(points) for surface in surfaces])
        return tuple(replace(blank, surface=surface) for surface in surfaces), fitted

    def __call__(self, index: int, states: Array, realised: Array, expected: Array) -> Decision:
        problem = self.problem
        if self.carries_fit:
            realised = self._regress(index, states, realised)[1]
        if problem.switching:
            rules, fitted = self._regress(index, states, realised)
            return MoveRule(rules), best_moves(problem, index, states, fitted, realised)

        def fit(states: Array, reward: Array, waiting: Array, _: Array) -> tuple[DateRule, Mask]:
            rules, fitted = self._regress(index, states, waiting)
            if len(rules) > 1:
                return ByRights(rules), fitted <= reward
            return SharedFit(rules[0]) if problem.rights > 1 else rules[0], fitted <= reward

        return decide_exercise(problem, fit, index, states, realised, realised)
