"""A policy's price out of sample (eq. 2.9), which is a lower bound on the true price."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import Source, follow, tried, walk
from rmc_lib.beyond.extensions.options import GuardedRules
from rmc_lib.beyond.payoffs.moves import levels_of, needs_exercise
from rmc_lib.beyond.risk.accuracy import (
    Budget,
    PooledRuns,
    RunPrice,
    price_within,
)
from rmc_lib.beyond.risk.coverage import check_covered
from rmc_lib.beyond.risk.greeks import choices_at_time_0
from rmc_lib.beyond.risk.tails import covering, tails_of
from rmc_lib.beyond.risk.valuation import contract_size
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.pricing.fit import Fit
from rmc_lib.simulator.paths import Paths, block_size, states_for
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.support import Array, ArrayLike, Indices, Purpose, checks, stream
from rmc_lib.support.estimate import Estimate, sample_mean


def _mean_over(
    sample: Callable[[int, Source], Array], paths: int | Array, seed: int, size: int, label: str
) -> Estimate:
    """The mean of `sample(n, source)`, over blocks of that `size` of new or given `paths`."""

    def on_block(block: int, n: int) -> Array:
        if isinstance(paths, int):
            return sample(n, stream(seed, Purpose.PRICE, block))
        return sample(n, paths[:, block * size : block * size + n])

    return sample_mean(on_block, paths if isinstance(paths, int) else paths.shape[1], size, label)


def out_of_sample(
    rules: Rules,
    paths: int | Array,
    seed: int = 0,
    control: Control | None = None,
    start: Array | None = None,
    levels: Indices | None = None,
) -> Estimate:
    """The mean pathwise payoff (eq. 2.9), for a holder at each of any `levels`.

    `paths` is a number of new ones, of which a thread holds only a block, or else an array of shape
    (dates, n, dim).
    """
    if start is None:
        start = rules.problem.start
    size = block_size(rules.problem) // (1 if levels is None else 1 + levels.size // 8)

    def sample(n: int, source: Source) -> Array:
        starts = np.tile(start, (n, 1))
        payoffs = follow(rules, START, starts, source, control, levels=levels).controlled
        if levels is None:
            return payoffs
        return payoffs.reshape(n, -1)

    return _mean_over(sample, paths, seed, size, "pricing")


def pricers(fit: Fit, problem: Problem, seed: int) -> Iterator[Callable[[int, int], Estimate]]:
    """For each of the `choices_at_time_0`, a fit's price in a `problem`, by paths and seed."""
    for rules in choices_at_time_0(GuardedRules(problem, fit.by_date)):
        control = tried(rules, problem.start, fit.control_variate, seed)
        yield partial(out_of_sample, rules, control=control)


def _warn_if_unpaid(problem: Problem, price: Estimate, paths: Array) -> None:
    """Given paths cannot be widened, so nothing shows what lies beyond the few that were paid."""
    # An error of a third is that of nine paid paths, unless gains and losses can cancel.
    enough = abs(price.value) > 3 * price.stderr
    if enough or (price.stderr and problem.bound_payoff.context.signed):
        return
    if np.ptp(problem.prices(paths[-1]), axis=0).any():
        checks.warn(
            f"few or none of the {paths.shape[1]:,} paths were paid anything, and {price} is the "
            "mean over these alone"
        )


def with_tails(
    rules: Rules, control: Control | None, price: Estimate, n_paths: int, start: Array | None = None
) -> Estimate:
    """A price from so many paths, with an error that covers any value which they cannot see."""
    return covering(price, tails_of(rules, control, start).hidden(n_paths, price.stderr).value)


def never_early(problem: Problem) -> Rules:
    """The rules of a holder who waits for the last date, or for as long as allowed."""
    return Rules(problem, [Rule()] * (problem.n_dates - 1))


def _paths(fit: Fit, n_paths: int) -> int | Array:
    """That many new paths, or else the `Scenarios` that were held out."""
    n = checks.path_count("n_paths", n_paths)
    if fit.held_out is None:
        return n
    return fit.held_out


def policy_price(
    fit: Fit,
    n_paths: int,
    seed: int,
    spot: ArrayLike | None,
    control: bool,
    paths: Paths | None,
    stderr: float | None,
    max_seconds: float,
    extrapolate: bool,
) -> Estimate:
    """The work of `Policy.price`."""
    n = checks.path_count("n_paths", n_paths)
    start = fit.problem.start_from(spot)
    if paths is not None and spot is not None:
        raise ValueError("give paths or spot, not both: simulate(..., spot=...) takes a spot")
    if paths is None:
        given = fit.held_out
    else:
        given = states_for(fit.problem, paths)
    if stderr is not None and checks.positive("stderr", stderr) and given is not None:
        raise ValueError("stderr needs a simulator to add paths, and these paths are fixed")
    if isinstance(paths, Paths):
        start = fit.problem.start_from(paths.spot)
    if given is not None:
        price = out_of_sample(fit.rules, given, start=start)
        if not fit.problem.dynamics.simulates:
            _warn_if_unpaid(fit.problem, price, given)
        return with_tails(fit.rules, None, price, given.shape[1], start)

    martingale = None
    if control:
        martingale = fit.control(seed, start)
    run = partial(out_of_sample, fit.rules, control=martingale, start=start)
    if spot is not None and not extrapolate:
        _check_spot(fit, start, martingale, run)
    budget = Budget(seconds=checks.positive("max_seconds", max_seconds))
    runs = PooledRuns(run, n, seed, budget)
    price = price_within(runs, stderr or math.inf)
    covered = with_tails(fit.rules, martingale, price, runs.n, start)
    if stderr and price.stderr <= stderr < covered.stderr:
        checks.warn(f"the standard error is {covered.stderr:.2g}, not {stderr:g}: raise n_paths")
    return covered


def _check_spot(fit: Fit, start: Array, control: Control | None, run: RunPrice) -> None:
    """Refuse another start, if the policy's guesses from there cost more than a fit loses."""

    def allowed(row: int) -> float:
        return fit.usual_loss * (abs(run(5000, 0).value) + 0.01 * contract_size(fit.problem))

    levels = np.array([levels_of(fit.problem).start])
    check_covered(fit.rules, control, 0.0, start[None], levels, allowed)


def price_by_rights(fit: Fit, n_paths: int, seed: int) -> Estimate:
    """The work of `Policy.price_by_rights`."""
    paths = _paths(fit, n_paths)
    needs_exercise(fit.problem, "price_by_rights")
    levels = np.arange(1, fit.problem.rights + 1)
    control = fit.control(seed)
    prices = out_of_sample(fit.rules, paths, seed, control, levels=levels)
    return covering(
        prices, tails_of(fit.rules, control).hidden(n_paths, np.max(prices.stderr)).value
    )


def premium(fit: Fit, n_paths: int, seed: int) -> Estimate:
    """The work of `Policy.premium`."""
    problem = fit.problem
    paths = _paths(fit, n_paths)
    needs_exercise(problem, "premium")
    control = fit.control(seed)
    european = never_early(problem)

    def sample(n: int, source: Source) -> Array:
        starts = np.tile(problem.start, (n, 1))
        own = follow(fit.rules, START, starts, deepcopy(source), control, common=True)
        held = follow(european, START, starts, source, control, common=True, levels=[1])
        return own.controlled - held.advantage

    found = _mean_over(sample, paths, seed, block_size(problem), "premium")
    # Only the rare paths on which the two holders differ can hide a premium.
    own = tails_of(fit.rules, control)
    held = None
    if problem.stops_once:
        held = tails_of(european, control)
    if held is None or len(held.payoffs) != len(own.payoffs):
        return covering(found, own.hidden(n_paths, found.stderr).value)
    difference = replace(own, payoffs=own.payoffs - held.payoffs)
    return covering(found, difference.hidden(n_paths, found.stderr).value)


def exercise_probabilities(fit: Fit, n_paths: int, seed: int) -> Estimate:
    """The work of `Policy.exercise_probabilities`."""

    def sample(n: int, source: Source) -> Array:
        held = (levels_of(fit.problem).values[at] for _, at, _ in walk(fit.rules, source, n))
        return np.transpose([before != after for before, after in pairwise(held)])

    found = _mean_over(sample, _paths(fit, n_paths), seed, block_size(fit.problem), "exercises")
    if not np.any(found.stderr):
        return found
    # A date on which no path exercised may still have the chance of about one.
    return Estimate(found.value, np.maximum(found.stderr, 1 / n_paths))
