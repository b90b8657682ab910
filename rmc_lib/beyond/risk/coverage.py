"""Whether states lie inside what a policy was fitted on. This is the one place that decides.

`outside_design` judges single states on one date. `check_covered` judges the paths that set out
from a state, by what the policy loses where it has to guess.
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import ExtendedSampler, follow
from rmc_lib.beyond.features.spread import far_apart
from rmc_lib.beyond.learning.timing import PAYOFF_AND_STATE, Learnt
from rmc_lib.beyond.levels.holders import MoveRule, exercises, make_moves, reward_table
from rmc_lib.beyond.payoffs.moves import levels_of, rights_levels
from rmc_lib.designs.rules import Rule, Rules, featured, reach_of
from rmc_lib.simulator.paths import move, sample_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Generator, Indices, Mask, Purpose, checks, once_each, stream
from rmc_lib.support.arrays import spread

# A design reaches beyond its outermost sites by a share of its range: the gap between two sites,
# within these limits.
_MARGINS = (0.02, 0.15)
# The design is thin where the posterior sd is this many times that at its sites.
_THIN = 3
REMEDY = "Solve again with a spot near there, or with a design that covers it"

# A state is usual if it lies within the range of this many of the model's own paths.
_USUAL_PATHS = 4000
# Of many unusual states, this many that lie far apart stand for the rest.
_MOST_TRIED = 12
# From each, so many paths are followed. On up to so many dates, so many of their guessed decisions
# are tested, each by two batches of that size.
_PATHS = 500
_DATES = 8
_DECISIONS = 150
_BATCH = 80
# A move at time 0 is tested against up to so many others, each on so many paths.
_OTHER_MOVES = 5
_MOVE_PATHS = 2000
# A loss is proven once it is this many standard errors.
_PROVEN = 2.5


def _margin(rule: Rule, n_inputs: int) -> float:
    if rule.batches:
        n_sites = len(rule.batches.sites)
    else:
        n_sites = max(rule.n_paths, 1)
    return float(np.clip(2 * n_sites ** (-1 / n_inputs), *_MARGINS))


def _beyond_reach(rule: Rule, problem: Problem, date: float, states: Array) -> Mask:
    """Which states have inputs that lie clearly outside the range of the fit's."""
    reach = rule.reach
    if reach is None and rule.batches:
        reach = reach_of(featured(rule.features, problem, date, rule.batches.sites))
    if reach is None:
        return np.full(len(states), rule.surface is None)
    points = featured(rule.features, problem, date, states)
    low, high = reach
    distance = np.maximum(low - points, points - high) - 1e-9 * np.abs(high)
    return (distance > _margin(rule, len(low)) * (high - low)).any(axis=1)


def _off_the_money(rule: Rule, problem: Problem, date: float, states: Array) -> Mask:
    """Which states lie clearly out of the money, if the fit saw only states in it."""
    if rule.batches:
        sites = rule.batches.sites
    else:
        sites = states[:0]
    if rule.saw_all_states or not problem.deciding(sites, problem.reward(sites, date)).all():
        return np.zeros(len(states), dtype=bool)
    # A state at the money has a neighbour in it.
    off = ~problem.deciding(states, problem.reward(states, date))
    for factor in (1 - 1e-6, 1 + 1e-6):
        off &= ~problem.deciding(states, problem.reward(states * factor, date))
    if len(sites) and not isinstance(rule.features, Learnt):
        ranges = np.maximum(np.ptp(sites, axis=0), spread(sites))
        gaps = KDTree(sites / ranges).query(states[off] / ranges, p=np.inf)[0]
        off[off] = gaps > _MARGINS[0]
    return off


def _on_thin_edge(rule: Rule, problem: Problem, index: int, states: Array) -> Mask:
    """Where kriging has so few sites nearby that it cannot tell the sign."""
    if not (rule.uncertain and rule.batches) or isinstance(rule.features, Learnt):
        return np.zeros(len(states), dtype=bool)
    usual = np.median(rule.timing_sd(problem, index, rule.batches.sites))
    sd = rule.timing_sd(problem, index, states)
    unsure = np.abs(rule.timing_value(problem, index, states)) < 3 * sd
    return unsure & (sd > _THIN * usual)


def _rule_on(rules: Rules, index: int, rights: int) -> Rule | None:
    """The fit behind a date's decision; None if that needs no fit."""
    problem = rules.problem
    if index == len(rules.by_date):
        return None
    if problem.switching:
        return cast(MoveRule, rules.by_date[index]).rules[0]
    if rights_levels(problem).forced(index, rights):
        return None
    return rules.by_date[index].at(rights)


def outside_design(rules: Rules, index: int, states: Array, rights: int) -> Mask:
    """Which states lie beyond the data of the fit on date `index`."""
    problem = rules.problem
    date = rules.problem.dates[index]
    rule = _rule_on(rules, index, rights)
    if rule is None or not len(states):
        return np.zeros(len(states), dtype=bool)
    outside = _beyond_reach(rule, problem, date, states)
    if isinstance(rule.features, Learnt):  # A network may map a strange state to a usual value.
        network = Rule(
            rule.features.surface, PAYOFF_AND_STATE, n_paths=rule.n_paths, reach=rule.features.reach
        )
        outside |= _beyond_reach(network, problem, date, states)
    return outside | _off_the_money(rule, problem, date, states)


def guessed(rules: Rules, index: int, states: Array, rights: int) -> Mask:
    """Which states face a decision outside the design, or on its thin edge."""
    problem = rules.problem
    rule = _rule_on(rules, index, rights)
    rows: Indices = np.arange(len(states))
    if not problem.switching:
        rows = rules.deciding_rows(index, states, problem.reward(states, problem.dates[index]))
    found = np.zeros(len(states), dtype=bool)
    if rule is not None and len(rows):
        found[rows] = outside_design(rules, index, states[rows], rights)
        found[rows] |= _on_thin_edge(rule, problem, index, states[rows])
    return found


def described(states: Array, far: Mask, date: float) -> str:
    """The beginning of a message about the states that are `far` from a fit's data."""
    return (
        f"{far.sum():,} of {len(states):,} states, such as {checks.shown(states[far][0])}, lie "
        f"outside the design of date {date:.4g}"
    )


def warn_if_guessed(rules: Rules, index: int, states: Array, rights: int) -> None:
    """Say where a decision, which is the policy's own all the same, rests on no data nearby."""
    far = guessed(rules, index, states, rights)
    if far.any():
        where = described(states, far, rules.problem.dates[index])
        checks.warn(f"{where} or in its sparse margin, so the policy extrapolates there. {REMEDY}")


def _regret(
    rules: Rules, control: Control | None, index: int, states: Array, rights: int, rng: Generator
) -> Array:
    """What each state would gain by the other decision, if a first batch speaks for that one."""
    problem = rules.problem
    levels = [rights, int(rights_levels(problem).after_exercise(index, rights))]
    sampler = ExtendedSampler(problem, rules, index, control, levels)
    sizes = np.full(2 * len(states), _BATCH)
    timing = sampler.batches(np.vstack([states, states]), sizes, rng).means.reshape(2, -1)
    first, second = np.where(exercises(rules, index, states, rights), timing, -timing)
    return np.where(first > 0, second, 0.0) * problem.discount(index, states)


def _opening_loss(rules: Rules, control: Control | None, state: Array, level: int) -> float:
    """The least that another move at time 0 would gain over the policy's, on common paths."""
    problem = rules.problem
    starts = np.tile(state, (_MOVE_PATHS, 1))

    def earned(new_level: int) -> Array:
        rng = stream(0, Purpose.PROBE)
        outcome = follow(rules, 0, starts, rng, control, common=True, levels=[new_level])
        return outcome.controlled.ravel()

    chosen, cash = make_moves(rules, 0, state[None], np.array([[level]]))
    by_policy = cash.item() + earned(chosen.item())

    reached, kind = levels_of(problem).moves(0)
    rewards = reward_table(problem, 0, state[None])[kind[level], 0]
    options = np.flatnonzero(reached[level] >= 0)
    picks = np.linspace(0, len(options) - 1, _OTHER_MOVES).round().astype(int)
    loss = 0.0
    for option in np.unique(options[picks]):
        gain = rewards[option] + earned(reached[level, option]) - by_policy
        loss = max(loss, gain.mean() - _PROVEN * gain.std() / math.sqrt(_MOVE_PATHS))
    return loss


def _loss_by_moves(
    rules: Rules, control: Control | None, time: float, state: Array, level: int
) -> float:
    """`proven_loss` for moves between levels. It is infinite if most of the next are guesses."""
    problem = rules.problem
    index = int(problem.dates.searchsorted(time))
    loss = 0.0
    if problem.dates[index] == 0 and problem.n_dates > 1:  # That date's fit saw only the spot.
        loss = _opening_loss(rules, control, state, level)
        index = 1
    starts = np.tile(state, (_PATHS, 1))
    states = move(problem, index, starts, stream(0, Purpose.PROBE), since=time)
    if guessed(rules, index, states, level).mean() > 0.5:
        return math.inf
    return loss


def proven_loss(
    rules: Rules, control: Control | None, time: float, state: Array, level: int
) -> float:
    """The least that the policy loses by its guesses from this state on, in money of that time.

    It is the most that better decisions on any one date would gain.
    """
    if rules.problem.switching:
        return _loss_by_moves(rules, control, time, state, level)
    problem = rules.problem
    rng = stream(0, Purpose.PROBE)
    states = np.tile(state, (_PATHS, 1))
    levels = np.full(_PATHS, level)
    first = int(problem.dates.searchsorted(time))
    tested = np.linspace(first, problem.n_dates - 2, _DATES).round()
    loss = 0.0
    for index in range(first, problem.n_dates - 1):
        states = move(problem, index, states, rng, since=time)
        if index in tested:
            guesses = states[guessed(rules, index, states, level) & (levels == level)]
            if len(guesses):
                regret = _regret(
                    rules, control, index, np.resize(guesses, (_DECISIONS, problem.dim)), level, rng
                )
                least = regret.mean() - _PROVEN * regret.std() / math.sqrt(_DECISIONS)
                loss = max(loss, least * len(guesses) / _PATHS)
        levels = make_moves(rules, index, states, levels[:, None])[0][:, 0]
    return loss / float(np.mean(problem.discount_at(time, state[None])))


@once_each
def _usual_ranges(problem: Problem) -> Array:
    """For each date, the lowest and the highest state on the model's own paths."""
    paths = sample_paths(problem, min(_USUAL_PATHS, 20_000_000 // (problem.n_dates * problem.dim)))
    return np.stack([paths.min(axis=1), paths.max(axis=1)], axis=1)


def _unusual_rows(problem: Problem, time: float, states: Array) -> Indices:
    """A few rows that stand for all those which the model's own paths do not reach."""
    low, high = _usual_ranges(problem)[problem.dates.searchsorted(time)]
    if time == 0:
        low = high = problem.start
    distances = (
        np.maximum(low - states, states - high) / spread(np.vstack([low, high, states]))
    ).max(axis=1)
    rows = np.flatnonzero((distances > 0) & problem.alive(states))
    if len(rows) <= _MOST_TRIED:
        return rows
    rows = rows[np.argsort(-distances[rows])]  # The farthest is always among them.
    return rows[
        far_apart(states[rows] / spread(states[rows]), _MOST_TRIED, stream(0, Purpose.PROBE))
    ]


def check_covered(
    rules: Rules,
    control: Control | None,
    time: float,
    states: Array,
    levels: Indices,
    allowed: Callable[[int], float],
) -> None:
    """Refuse unusual states from which the policy's guesses lose more than `allowed(row)`."""
    problem = rules.problem
    for row in _unusual_rows(problem, time, states).tolist():
        if problem.dynamics.simulates:
            loss = proven_loss(rules, control, time, states[row], int(levels[row]))
        else:
            index = int(problem.dates.searchsorted(time))
            if guessed(rules, index, states[[row]], int(levels[row]))[0]:
                loss = math.inf
            else:
                loss = 0.0
        if loss > 0 and loss > allowed(row):
            if loss < math.inf:
                costs = f", and loses at least {loss:.2g} there"
            else:
                costs = ""
            raise ValueError(
                f"paths from {checks.shown(states[row])} at time {time:.4g} go outside the "
                f"design. The policy was not fitted for them{costs}. {REMEDY}. To use this policy "
                "there all the same, pass extrapolate=True"
            )
