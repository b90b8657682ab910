"""One date of least squares, for a holder with levels."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rmc_lib.beyond.levels.holders import ByRights, MoveRule, SharedFit
from rmc_lib.designs.rules import DateRule, Features, Rule, featured, reach_of
from rmc_lib.kriging.emulator import Emulator, FitsColumns
from rmc_lib.simulator.problem import Problem
from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import Array, Mask

_DECISIVE = 1e100

FitColumns = Callable[[Array, Array], tuple[tuple[Rule, ...], Array]]
"""From states and targets (k, n), to one rule with k columns or else k rules, and their fit."""


def column_regression(
    problem: Problem, date: float, emulator: Emulator, features: Features | None
) -> FitColumns:
    """Regresses several targets on one date, on a shared basis if the emulator has one."""

    def regress(states: Array, targets: Array) -> tuple[tuple[Rule, ...], Array]:
        points = featured(features, problem, date, states)
        blank = Rule(None, features, True, n_paths=len(points), reach=reach_of(points))
        if shared := offered(emulator, FitsColumns):
            surface, fitted = shared.fit_columns(points, targets)
            return (replace(blank, surface=surface),), fitted
        surfaces = [emulator.fit(points, target, None) for target in targets]
        fitted = np.array([surface.predict(points) for surface in surfaces])
        return tuple(replace(blank, surface=surface) for surface in surfaces), fitted

    return regress


def margins(problem: Problem, index: int, values: Array) -> Array:
    """For each number of rights, the `values` (levels, n) of waiting less those after exercise."""
    rights = np.arange(1, problem.rights + 1)
    return values[rights] - values[problem.rights_levels.after_exercise(index, rights)]


def rule_for_levels(
    problem: Problem, index: int, states: Array, realised: Array, regress: FitColumns
) -> tuple[DateRule, Array]:
    """A rule from what each level goes on to earn, and the `fitted` values for `best_moves`.

    With rights, only the margin of waiting is fitted, and only where there is a decision.
    """
    if problem.switching:
        rules, fitted = regress(states, realised)
        return MoveRule(rules), fitted
    reward = problem.reward(states, problem.dates[index])
    rows = problem.deciding(states, reward).nonzero()[0]
    stops = np.zeros((problem.rights, len(states)), dtype=bool)
    if not len(rows):
        return Rule(), as_fitted(problem, stops)
    rules, fitted = regress(
        states.take(rows, axis=0), margins(problem, index, realised.take(rows, 1))
    )
    stops[:, rows] = fitted <= reward[rows]
    shared = len(rules) < problem.rights
    rule = SharedFit(rules[0]) if shared else rules[0] if len(rules) == 1 else ByRights(rules)
    return rule, as_fitted(problem, stops)


def as_fitted(problem: Problem, stops: Mask) -> Array:
    """Values (levels, n) under which `best_moves` exercises k rights just where `stops[k - 1]`."""
    levels = problem.rights_levels
    fitted = np.zeros((len(levels.values), stops.shape[1]))
    # Each right is worth far more than any reward where it is kept, and far less where it is used.
    worth = np.cumsum(np.where(stops, -_DECISIVE, _DECISIVE), axis=0)
    fitted[levels.running] = worth[levels.left[levels.running] - 1]
    return fitted
