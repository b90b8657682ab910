"""The dual upper bound on the true price."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import follow
from rmc_lib.beyond.learning.values import Values
from rmc_lib.beyond.risk.accuracy import (
    Budget,
    PooledGap,
    PooledRuns,
    RunGap,
    bound_steps,
    bound_within,
)
from rmc_lib.beyond.risk.gaps import default_outer, default_relaxed, nested_gap, relaxed_gap
from rmc_lib.beyond.risk.intervals import UpperBound
from rmc_lib.beyond.risk.tails import covering, tails_of
from rmc_lib.beyond.tuning import TUNING, pricing_paths
from rmc_lib.designs.rules import Rules
from rmc_lib.pricing.fit import Fit
from rmc_lib.pricing.prices import out_of_sample
from rmc_lib.simulator.problem import START
from rmc_lib.support import Purpose, checks, stream


def _mean_steps(rules: Rules, seed: int) -> float:
    """Count the steps that a path takes until it ends, plus one for setting it up."""
    starts = np.tile(rules.problem.start, (200, 1))
    return follow(rules, START, starts, stream(seed, Purpose.PILOT)).rollout.steps.mean() + 1


def _bound_with_tails(
    rules: Rules, control: Control | None, bound: UpperBound, n_paths: int
) -> UpperBound:
    """Widen a bound's error for rare paths, on which the policy may also miss an exercise."""
    if n_paths == 2:  # Only the gap is wanted.
        return bound
    tails = tails_of(rules, control)
    gap = bound.gap
    lower = covering(bound.lower, tails.hidden(n_paths, bound.lower.stderr).value)
    missed = tails.missed_value(n_paths)
    if missed > UpperBound.of(lower, gap).width:
        gap = replace(gap, typical=max(gap.typical, missed))
    return UpperBound.of(lower, gap)


def _trial(n: int) -> int:
    """Return the size of a trial: a tenth of the paths, but enough to show their spread."""
    return max(n // 10, min(n, 50))


def _gap_of(fit: Fit, control: Control | None) -> RunGap:
    """Measure the gap: by nested simulation for one right, or by an information relaxation."""
    if fit.problem.stops_once:
        return partial(nested_gap, fit.rules, control)
    # A control's own values come near the true ones, however poor the policy is.
    if isinstance(fit.control_variate, Values):
        return partial(relaxed_gap, fit.rules, fit.control_variate)
    return partial(relaxed_gap, fit.rules, fit.values)


def _default_budget(fit: Fit, seed: int, fixed_price: bool) -> Budget:
    """Allow the steps of about ten fits. A price whose paths are fixed takes none of them."""
    hedged = isinstance(fit.control_variate, Values)
    steps = bound_steps(fit.problem, fit.n_simulations, hedged)
    if fixed_price:
        return Budget(steps, path_steps=0)
    return Budget(steps, path_steps=_mean_steps(fit.rules, seed))


def _warn_if_wide(bound: UpperBound, width: float | None) -> None:
    if width and bound.width > width:
        message = f"the interval is {bound.width:.2g} wide, not {width:g}, and {bound.cause}"
        if bound.parts["effort"] < width:
            message += ", and max_seconds with it"
        checks.warn(message)
    elif not width and bound.lower.value and bound.relative_width > TUNING.too_wide:
        share = f"{bound.relative_width:.1%}"
        checks.warn(f"the 95% interval is {share} of the price, and {bound.cause}")


def upper_bound(
    fit: Fit,
    seed: int,
    n_outer: int | None,
    n_inner: int,
    n_paths: int | None,
    width: float | None,
    max_seconds: float,
) -> UpperBound:
    """Do the work of `Policy.upper_bound`."""
    problem = fit.problem
    problem.needs_simulator("upper_bound")
    fixed_sizes = width is None and n_outer is not None
    fixed_price = width is None and n_paths is not None

    # 1. The sizes.
    if n_outer is None:
        if problem.stops_once:
            n_outer = default_outer(problem)
        else:
            n_outer = default_relaxed(problem)
    if n_paths is None:
        n_paths = pricing_paths(problem)
    n_outer = checks.path_count("n_outer", n_outer)
    n_inner = checks.count("n_inner", n_inner)
    n_paths = checks.path_count("n_paths", n_paths)
    checks.within_limit("n_inner", n_inner, 1_000_000, "raise n_outer instead")
    checks.path_count("n_outer x n_inner", n_outer * n_inner)
    if width is not None:
        width = checks.positive("width", width)

    # 2. The bound is the policy's price plus its duality gap.
    control = fit.control(seed)
    price = partial(out_of_sample, fit.rules, control=control)
    gap = _gap_of(fit, control)
    if fixed_sizes:
        bound = UpperBound.of(price(n_paths, seed), gap(n_outer, n_inner, seed))
        return _bound_with_tails(fit.rules, control, bound, n_paths)

    # 3. Otherwise both start small, and get more paths until the interval is narrow enough.
    budget = Budget(seconds=checks.positive("max_seconds", max_seconds))
    if width is None:
        budget = _default_budget(fit, seed, fixed_price)
    first_paths = n_paths if fixed_price else _trial(n_paths)
    lower = PooledRuns(price, first_paths, seed, budget)
    above = PooledGap(gap, _trial(n_outer), n_inner, seed, budget)
    bound = bound_within(lower, above, n_paths, n_outer, width, fixed_price)
    bound = _bound_with_tails(fit.rules, control, bound, lower.n)
    _warn_if_wide(bound, width)
    return bound
