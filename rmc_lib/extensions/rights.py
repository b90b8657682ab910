"""Several rights: a rule for each number left, and holders who count them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from rmc_lib.methods.rules import DateRule, Rule, Rules
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.rollout import Settlement
from rmc_lib.support.arrays import Array, Indices, Mask
from rmc_lib.support.emulator import Columns
from rmc_lib.support.storable import stored


class Holders(NamedTuple):
    """Several holders on each path: their `rights`, and the first date index on which each is
    `free` to use one. Both have shape (holders,) or (n, holders)."""

    rights: Indices
    free: Indices

    @staticmethod
    def having(*rights: int) -> "Holders":
        """A holder for each of these numbers of rights, free to use them at once."""
        return Holders(np.array(rights), np.zeros(len(rights), dtype=np.int64))


def waiting_against_exercise(
    problem: Problem, index: int | Indices, rights: int | Indices
) -> Holders:
    """Two holders: one who waits on date `index`, and one who has just used one of the `rights`."""
    free = problem.next_allowed[index]
    return Holders(np.stack([rights, rights - 1], -1), np.stack([0 * free, free], -1))


def forced(problem: Problem, index: int, rights: int | Indices) -> Mask:
    """Whether waiting would leave no room for rights that must all be used."""
    return np.greater(rights, problem.max_exercises[index + 1]) & problem.must_stop


@stored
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


@stored
@dataclass(frozen=True, eq=False)
class SharedFit:
    """One `rule` whose surface has a column of continuation values for each number of rights."""

    rule: Rule

    def at(self, rights: int) -> Rule:
        return replace(self.rule, surface=cast(Columns, self.rule.surface).column(rights - 1))

    def timing_values(self, problem: Problem, index: int, states: Array, rights: Indices) -> Array:
        points = self.rule.inputs(problem, index, states)
        values = cast(Columns, self.rule.surface).pick(points, rights - 1)
        return values - problem.reward(states, problem.dates[index])[:, None]


def rule_for_each_right(problem: Problem, index: int, fit: Callable[[int], Rule]) -> DateRule:
    """One date's rules, from a `fit` for any number of rights that leaves a choice."""
    numbers = range(1, problem.rights + 1)
    rules = tuple(Rule() if forced(problem, index, k) else fit(k) for k in numbers)
    return rules[0] if len(rules) == 1 else ByRights(rules)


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
        wanted &= (timing <= 0) | forced(problem, index, rights)
    out[rows] = wanted
    return out


def exercises(rules: Rules, index: int, states: Array, rights: int) -> Mask:
    """For each state, whether a holder with that many rights, free to use one, does so."""
    reward = rules.problem.reward(states, rules.problem.dates[index])
    return exercising(rules, index, states, reward, np.full((len(states), 1), rights))[:, 0]


class SeveralRights:
    """The `holders` on each of `n` paths, as they use up their rights under the rules."""

    def __init__(self, rules: Rules, holders: Holders, n: int) -> None:
        self.rules = rules
        self.shape = holders.rights.shape[-1:]
        self.left, self.free = (np.broadcast_to(part, (n, *self.shape)).copy() for part in holders)

    def settle(self, index: int, paths: Indices, states: Array) -> Settlement:
        """Pay those who exercise on date `index`. A path ends once nobody on it has a right."""
        problem = self.rules.problem
        reward = problem.reward(states, problem.dates[index])
        usable = self.left[paths] * (self.free[paths] <= index)
        using = exercising(self.rules, index, states, reward, usable)
        rows, who = using.nonzero()
        self.left[paths[rows], who] -= 1
        self.free[paths[rows], who] = problem.next_allowed[index]
        paid = rows[np.diff(rows, prepend=-1) > 0]
        ended = ~problem.alive(states)
        ended[paid] |= ~self.left[paths[paid]].any(axis=1)
        return Settlement(paid, np.where(using[paid], reward[paid, None], 0.0), ended.nonzero()[0])
