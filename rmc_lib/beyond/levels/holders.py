"""Rules that choose among a holder's moves.

Where the moves are to exercise or to wait, a rule is a timing value for each number of rights.
Otherwise it is a continuation value for each level.
"""

from dataclasses import dataclass, replace
from typing import NoReturn, cast

import numpy as np

from rmc_lib.beyond.payoffs.moves import contract_levels, levels_of, rights_levels
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.kriging.emulator import Columns, Surface
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.rollout import Settlement
from rmc_lib.support import Array, ArrayLike, Indices, Mask, blocks, stored_as


@stored_as("ByRights")
@dataclass(frozen=True, eq=False)
class ByRights:
    """A fit of its own for one right left, for two, and so on."""

    rules: tuple[Rule, ...]

    def at(self, rights: int) -> Rule:
        return self.rules[rights - 1]

    def timing_values(self, problem: Problem, index: int, states: Array, rights: Indices) -> Array:
        values = np.zeros(rights.shape)
        for k in np.bincount(rights.ravel())[1:].nonzero()[0] + 1:
            rows, who = (rights == k).nonzero()
            values[rows, who] = self.at(int(k)).timing_value(problem, index, states[rows])
        return values


@stored_as("SharedFit")
@dataclass(frozen=True, eq=False)
class SharedFit:
    """One `rule` whose surface has a column for each number of rights."""

    rule: Rule

    def at(self, rights: int) -> Rule:
        return replace(self.rule, surface=cast(Columns, self.rule.surface).column(rights - 1))

    def timing_values(self, problem: Problem, index: int, states: Array, rights: Indices) -> Array:
        points = self.rule.inputs(problem, index, states)
        values = cast(Columns, self.rule.surface).pick(points, rights - 1)
        if not self.rule.fits_continuation:
            return values
        return values - problem.reward(states, problem.dates[index])[:, None]


def exercising(rules: Rules, index: int, states: Array, reward: Array, rights: Indices) -> Mask:
    """Whether each holder exercises, given `rights` (n, holders) that are free to use."""
    problem = rules.problem
    out = np.zeros(rights.shape, dtype=bool)
    if problem.rights == 1:
        out[rules.stopping_rows(index, states, reward)] = True
        return out & (rights > 0)
    rows = (problem.deciding(states, reward) & (np.einsum("ij->i", rights) > 0)).nonzero()[0]
    rights = rights[rows]
    wanted = rights > 0
    if index < len(rules.by_date) and len(rows):
        timing = rules.by_date[index].timing_values(problem, index, states[rows], rights)
        wanted &= (timing <= 0) | rights_levels(problem).forced(index, rights)
    elif not problem.must_stop:
        wanted &= reward[rows, None] > 0
    out[rows] = wanted
    return out


def exercises(rules: Rules, index: int, states: Array, rights: int) -> Mask:
    """For each state, whether a holder with that many rights, free to use one, does so."""
    free = np.full((len(states), 1), rights)
    stop = np.zeros(len(states), dtype=bool)
    for rows in blocks(len(states), 100_000):  # That bounds the memory.
        reward = rules.problem.reward(states[rows], rules.problem.dates[index])
        stop[rows] = exercising(rules, index, states[rows], reward, free[rows])[:, 0]
    return stop


@stored_as("MoveRule")
@dataclass(frozen=True, eq=False)
class MoveRule:
    """Makes the move whose reward and continuation value add up to most.

    `rules` has one rule whose surface has a column for each level, or else a rule for each level.
    """

    rules: tuple[Rule, ...]

    def at(self, *_: object, **__: object) -> NoReturn:
        raise ValueError(
            "this contract has moves between levels in place of an exercise: ask for `action` or "
            "`value`"
        )

    timing_values = at

    def continuation(self, problem: Problem, index: int, states: Array, levels: Indices) -> Array:
        """The value of leaving date `index` at the `levels`, of shape (n, any)."""
        points = self.rules[0].inputs(problem, index, states)
        if len(self.rules) == 1:
            return cast(Columns, self.rules[0].surface).pick(points, levels)
        values = np.zeros(levels.shape)
        for level in np.unique(levels[levels >= 0]).tolist():
            rows, move = (levels == level).nonzero()
            values[rows, move] = cast(Surface, self.rules[level].surface).predict(points[rows])
        return values


def reward_table(problem: Problem, index: int, states: Array) -> Array:
    """What each kind of move pays, of shape (kinds, n); -inf for an exercise that is no choice."""
    date = problem.dates[index]
    if problem.switching:
        return contract_levels(problem).rewards(problem.prices(states), date)
    reward = problem.reward(states, date)
    allowed = problem.deciding(states, reward) | problem.must_stop
    return np.array([np.zeros(len(states)), np.where(allowed, reward, -np.inf)])


def make_moves(rules: Rules, index: int, states: Array, levels: Indices) -> tuple[Indices, Array]:
    """The new levels of holders (n, holders) who follow the rules, and what their moves pay."""
    problem = rules.problem
    reached, kind = levels_of(problem).moves(index)
    if not problem.switching:
        reward = problem.reward(states, problem.dates[index])
        using = exercising(rules, index, states, reward, rights_levels(problem).usable[levels])
        return reached[levels, np.where(using, 0, 1)].clip(0), np.where(using, reward[:, None], 0.0)
    rows = np.arange(len(states))[:, None]
    options = reached[levels[:, 0]]
    cash = reward_table(problem, index, states)[kind[levels[:, 0]], rows]
    if index == len(rules.by_date):
        cash += contract_levels(problem).final_values(problem.prices(states))[options, rows]
        later = np.zeros(cash.shape)
    else:
        later = cast(MoveRule, rules.by_date[index]).continuation(problem, index, states, options)
    best = np.where(options >= 0, cash + later, -np.inf).argmax(axis=1)[:, None]
    return options[rows, best].astype(np.int64), cash[rows, best]


class LevelHolders:
    """Holders on each of `n` paths, who start at `levels` and move by the rules."""

    def __init__(self, rules: Rules, levels: ArrayLike, n: int) -> None:
        self.rules = rules
        self.shape = np.shape(levels)[-1:]
        self.levels = np.broadcast_to(levels, (n, *self.shape)).astype(np.int64)

    def settle(self, index: int, paths: Indices, states: Array) -> Settlement:
        """Make the moves of date `index`. A path ends once the contract is over for all on it."""
        problem = self.rules.problem
        after, cash = make_moves(self.rules, index, states, self.levels[paths])
        self.levels[paths] = after
        paid = np.flatnonzero(cash.any(axis=1))
        going = problem.alive(states) & levels_of(problem).running[after].any(axis=1)
        return Settlement(paid, cash[paid], np.flatnonzero(~going))
