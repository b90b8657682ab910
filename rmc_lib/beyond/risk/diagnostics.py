"""How far a policy's fits can be trusted at the states that are asked about."""

from typing import cast

import numpy as np

from rmc_lib.beyond.learning.timing import PAYOFF_AND_STATE, Learnt
from rmc_lib.beyond.levels.holders import MoveRule
from rmc_lib.designs.acquisition import local_loss
from rmc_lib.designs.rules import Rule, Rules, featured, reach_of
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.simulator.paths import stored_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Mask, Purpose, checks

# A state is outside the design once it lies this share of its range beyond it.
_BEYOND = 0.02
# The design is thin where the posterior sd is this many times that at its sites.
_THIN = 3
_REMEDY = "Solve again with a spot near them, or with a design that covers them"


def beyond(points: Array, reach: Array) -> Mask:
    """Which points lie clearly outside a low and a high row."""
    low, high = reach
    distance = np.maximum(low - points, points - high) - 1e-9 * np.abs(high)
    return (distance > _BEYOND * (high - low)).any(axis=1)


def _unseen(rule: Rule, problem: Problem, index: int, states: Array) -> Mask:
    """Which states lie beyond the fit's data, or at an edge too thin to tell the sign."""
    date = problem.dates[index]
    reach = rule.reach
    if reach is None and isinstance(rule.surface, Posterior):
        reach = reach_of(rule.surface.sites)
    if reach is None or not len(states):
        return np.full(len(states), rule.surface is None)
    out = beyond(featured(rule.features, problem, date, states), reach)
    if isinstance(rule.features, Learnt):  # A network may map a strange state to a usual value.
        seen = Rule(rule.features.surface, PAYOFF_AND_STATE, reach=rule.features.reach)
        return out | _unseen(seen, problem, index, states)
    sites = rule.batches.sites if rule.batches else states[:0]
    if problem.deciding(sites, problem.reward(sites, date)).all():  # It saw only the money.
        out |= ~problem.deciding(states, problem.reward(states, date))
    if isinstance(rule.surface, Posterior):
        usual = np.median(rule.surface.sd(rule.surface.sites))
        sd = rule.timing_sd(problem, index, states)
        unsure = np.abs(rule.timing_value(problem, index, states)) < 3 * sd
        out |= unsure & (sd > _THIN * usual)
    return out


def _guessed(rules: Rules, index: int, states: Array, rights: int, deciding_only: bool) -> Array:
    """The states at which an answer would rest on a fit that had no data nearby."""
    problem = rules.problem
    if problem.switching and index < len(rules.by_date):
        rule = cast(MoveRule, rules.by_date[index]).rules[0]
        return states[_unseen(rule, problem, index, states)]
    if index == len(rules.by_date) or problem.rights_levels.forced(index, rights):
        return states[:0]
    if deciding_only:
        reward = problem.reward(states, problem.dates[index])
        states = states[rules.deciding_rows(index, states, reward)]
    return states[_unseen(rules.by_date[index].at(rights), problem, index, states)]


def warn_if_outside(
    rules: Rules, index: int, states: Array, rights: int, deciding_only: bool = True
) -> None:
    """Warn of states that the fit never saw: by default, only of those that face a decision."""
    far = _guessed(rules, index, states, rights, deciding_only)
    warn_of(far, len(states), rules.problem.dates[index])


def warn_of(far: Array, n_states: int, date: float) -> None:
    """Warn if some of the states that were asked about are `far` from the fit's data."""
    if len(far):
        checks.warn(
            f"{len(far):,} of {n_states:,} states, such as {checks.shown(far[0])}, lie outside "
            f"the design of date {date:.4g} or on its thin edge, so the "
            f"answer there is a guess. {_REMEDY}"
        )


def warn_if_far(rules: Rules, start: Array) -> None:
    """Warn if many paths from another start meet their first decision where the fit is a guess."""
    problem = rules.problem
    index = int(problem.dates[0] == 0)
    states = stored_paths(problem, start, 200, 0, Purpose.PROBE)[index]
    if len(_guessed(rules, index, states, problem.rights, True)) > len(states) / 2:
        checks.warn(
            f"paths from this spot lie outside the design, so the price may be low. {_REMEDY}"
        )


def expected_loss(rules: Rules, index: int, states: Array, rights: int) -> Array:
    """Eq. 3.8 where there is a decision, and zero elsewhere."""
    problem = rules.problem
    rule = rules.by_date[index].at(rights)
    mean = rule.timing_value(problem, index, states)
    loss = local_loss(mean, rule.timing_sd(problem, index, states))
    deciding = problem.deciding(states, problem.reward(states, problem.dates[index]))
    return np.where(deciding, loss, 0.0)
