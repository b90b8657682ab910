"""A policy's decisions in given states, and the fits behind them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rmc_lib.beyond.extensions.follow import ExtendedSampler, walk
from rmc_lib.beyond.levels.holders import exercises, make_moves
from rmc_lib.beyond.payoffs.moves import levels_of, needs_exercise
from rmc_lib.beyond.risk.coverage import REMEDY, described, outside_design, warn_if_guessed
from rmc_lib.beyond.risk.valuation import check_feasible
from rmc_lib.designs import acquisition
from rmc_lib.designs.rules import Rule
from rmc_lib.pricing.fit import Fit
from rmc_lib.simulator.paths import check_storable, sample_paths
from rmc_lib.support import Array, ArrayLike, Mask, Purpose, checks, stream
from rmc_lib.support.exports import needs_extra
from rmc_lib.support.times import TimeLike

if TYPE_CHECKING:
    import pandas as pd


def _asked(
    fit: Fit, date: TimeLike, states: ArrayLike, rights: int | None, warn: bool
) -> tuple[int, Array, int]:
    """The checked date's index, states and rights of a question about exercise."""
    needs_exercise(fit.problem, "this question, unlike action and value,")
    x = fit.problem.checked_states("states", states)
    index = fit.problem.date_index(date)
    left = fit.rights(rights)
    if warn:
        warn_if_guessed(fit.rules, index, x, left)
    return index, x, left


def _expected_loss(fit: Fit, index: int, states: Array, rights: int) -> Array:
    """Eq. 3.8 where there is a decision, and zero elsewhere."""
    problem = fit.problem
    rule = fit.by_date[index].at(rights)
    mean = rule.timing_value(problem, index, states)
    loss = acquisition.local_loss(mean, rule.timing_sd(problem, index, states))
    deciding = problem.deciding(states, problem.reward(states, problem.dates[index]))
    return np.where(deciding, loss, 0.0)


def should_exercise(
    fit: Fit, date: TimeLike, states: ArrayLike, rights: int | None, warn: bool
) -> Mask:
    """The work of `Policy.should_exercise`."""
    index, x, left = _asked(fit, date, states, rights, warn)
    return exercises(fit.rules, index, x, left)


def action(
    fit: Fit, date: TimeLike, states: ArrayLike, level: ArrayLike | None, warn: bool
) -> Array:
    """The work of `Policy.action`."""
    problem = fit.problem
    index = problem.date_index(date)
    x = problem.checked_states("states", states)
    before = fit.levels(len(x), None, level)
    check_feasible(problem, problem.dates[index], before)
    if warn and len(x):
        warn_if_guessed(fit.rules, index, x, int(before[0]))
    after = make_moves(fit.rules, index, x, before[:, None])[0][:, 0]
    change = levels_of(problem).values[after] - levels_of(problem).values[before]
    if problem.switching:
        return change
    return np.abs(change)


def simulate_levels(fit: Fit, n_paths: int, seed: int) -> Array:
    """The work of `Policy.simulate_levels`."""
    problem = fit.problem
    paths = fit.held_out
    if paths is None:
        n = check_storable(problem, n_paths)
    else:
        n = paths.shape[1]
    source = stream(seed, Purpose.EXPOSURE) if paths is None else paths
    visits = [levels for _, levels, _ in walk(fit.rules, source, n)]
    return levels_of(problem).values[np.array(visits[1:])]


def pathwise_payoffs(fit: Fit, date: TimeLike, states: ArrayLike, seed: int) -> Array:
    """The work of `Policy.pathwise_payoffs`."""
    fit.problem.needs_simulator("pathwise_payoffs")
    index, x, _ = _asked(fit, date, states, None, warn=False)
    sampler = ExtendedSampler(fit.problem, fit.rules, index)
    return sampler.sample(x, stream(seed, Purpose.PATHWISE))[0]


def rule_on(fit: Fit, date: TimeLike, rights: int | None) -> Rule:
    """The work of `Policy.rule`."""
    index = fit.problem.date_index(date)
    if index == len(fit.by_date):
        raise ValueError(f"date {date} is the maturity, where there is nothing to fit")
    return fit.by_date[index].at(fit.rights(rights))


def timing_value(
    fit: Fit, date: TimeLike, states: ArrayLike, rights: int | None, warn: bool
) -> Array:
    """The work of `Policy.timing_value`."""
    index, x, left = _asked(fit, date, states, rights, warn=False)
    if warn and (far := outside_design(fit.rules, index, x, left)).any():
        raise ValueError(
            f"{described(x, far, fit.problem.dates[index])}, where the fit is not reliable. Ask "
            f"for `value` instead. {REMEDY}. To extrapolate the fit all the same, pass warn=False"
        )
    if index == len(fit.by_date):
        return -fit.problem.reward(x, fit.problem.maturity)
    return fit.by_date[index].at(left).timing_value(fit.problem, index, x)


def timing_sd(fit: Fit, date: TimeLike, states: ArrayLike, rights: int | None, warn: bool) -> Array:
    """The work of `Policy.timing_sd`."""
    index, x, left = _asked(fit, date, states, rights, warn)
    return rule_on(fit, date, left).timing_sd(fit.problem, index, x)


def local_loss(
    fit: Fit, date: TimeLike, states: ArrayLike, rights: int | None, warn: bool
) -> Array:
    """The work of `Policy.local_loss`."""
    rule_on(fit, date, rights)
    index, x, left = _asked(fit, date, states, rights, warn)
    return _expected_loss(fit, index, x, left)


def diagnostics(fit: Fit, n_paths: int, seed: int, rights: int | None) -> pd.DataFrame:
    """The work of `Policy.diagnostics`."""
    with needs_extra("plot"):
        import pandas as pd

    problem = fit.problem
    paths = fit.held_out
    left = fit.rights(rights)
    needs_exercise(problem, "diagnostics")
    n = max(checks.count("n_paths", n_paths), 2)
    if paths is None:
        paths = sample_paths(problem, n, seed, Purpose.PILOT)
    rows = []
    for index, states in enumerate(paths[:-1]):
        date = problem.dates[index]
        rule = fit.by_date[index].at(left)
        if rule.batches:
            n_sites = len(rule.batches.sites)
        else:
            n_sites = rule.n_paths
        in_the_money = np.mean(problem.reward(states, date) > 0)
        stopping = exercises(fit.rules, index, states, left).mean()
        if rule.uncertain:
            loss = _expected_loss(fit, index, states, left).mean()
        else:
            loss = np.nan
        rows.append((date, n_sites, rule.n_paths, in_the_money, stopping, loss))
    columns = ["date", "sites", "paths", "in_the_money", "stopping", "integrated_loss"]
    return pd.DataFrame(rows, columns=columns).set_index("date")
