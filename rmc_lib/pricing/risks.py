"""A policy's Greeks, values and exposure. Each checks its arguments, and calls beyond/risk."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from rmc_lib.beyond.payoffs.moves import needs_exercise
from rmc_lib.beyond.risk.between_dates import check_divisible, checked_time
from rmc_lib.beyond.risk.coverage import check_covered
from rmc_lib.beyond.risk.exposure import Exposure, fitted_value_after
from rmc_lib.beyond.risk.greeks import (
    hidden_in_spot,
    hidden_in_time,
    scored_greeks,
    spot_derivatives,
    time_derivative,
)
from rmc_lib.beyond.risk.hedge_ratio import hedge_ratios
from rmc_lib.beyond.risk.sensitivity import parameter_derivative
from rmc_lib.beyond.risk.tails import covering, tails_of
from rmc_lib.beyond.risk.valuation import (
    USUAL_SHARE,
    Valuation,
    ValueAfter,
    check_feasible,
    first_paths,
    tolerance,
    value_at,
)
from rmc_lib.pricing.fit import Fit
from rmc_lib.support import Array, ArrayLike, Estimate, Indices, checks
from rmc_lib.support.times import SAME_TIME, TimeLike, listed

if TYPE_CHECKING:
    import pandas as pd

_ORDERS = {"delta": 1, "gamma": 2}


def _greek_paths(fit: Fit, name: str, n_paths: int) -> int:
    fit.problem.needs_simulator(name)
    return checks.path_count("n_paths", n_paths)


def _value_after(fit: Fit, time: float, rtol: float) -> ValueAfter:
    """By simulation or, where there are only given paths, by their regression."""
    if not fit.problem.dynamics.simulates:
        return fitted_value_after(fit.rules, fit.values, time)
    n = first_paths(fit.problem, fit.tails, rtol)
    return Valuation(fit.rules, fit.control_variate, time, rtol, n).after


def _check_covered(fit: Fit, time: float, states: Array, levels: Indices, rtol: float) -> None:
    """Refuse states from which the policy loses over half the tolerance on their values."""

    def allowed(row: int) -> float:
        rough = _value_after(fit, time, max(rtol, 0.05))
        value = value_at(fit.rules, rough, time, states[[row]], levels[[row]])
        return tolerance(fit.problem, value, rtol)[0] / 2

    check_covered(fit.rules, fit.control_variate, time, states, levels, allowed)


def greeks(fit: Fit, paths: dict[str, int], seed: int) -> dict[str, Estimate]:
    """Any of "delta", "gamma" and "theta", each on its number of `paths`.

    Those that can share one set of paths do so, and it has the least of those numbers. Only a theta
    by differences needs its own.
    """
    paths = {name: _greek_paths(fit, name, n) for name, n in paths.items()}
    rules = fit.rules
    control = fit.control(seed)
    tails = tails_of(rules, control)
    n = min(paths.values())
    found = scored_greeks(rules, control, paths.keys(), n, seed)

    in_spot = {name: order for name, order in _ORDERS.items() if name in paths}
    if in_spot.keys() - found.keys():
        derivatives = spot_derivatives(rules, control, list(in_spot.values()), n, seed)
        found.update(zip(in_spot, derivatives, strict=True))
    for name, order in in_spot.items():
        found[name] = covering(found[name], hidden_in_spot(fit.problem, tails.hidden(n), order))

    if "theta" in paths:
        if "theta" not in found:
            n = paths["theta"]
            found["theta"] = time_derivative(rules, control, n, seed)
        found["theta"] = covering(found["theta"], hidden_in_time(tails.hidden(n)))
    return {name: found[name] for name in paths}


def sensitivity(fit: Fit, name: str, n_paths: int, seed: int, asset: int | None) -> Estimate:
    """The work of `Policy.sensitivity`."""
    n = _greek_paths(fit, "sensitivity", n_paths)
    control = fit.control(seed)
    hidden = tails_of(fit.rules, control).hidden(n)
    return parameter_derivative(fit.rules, control, name, asset, n, seed, hidden.value)


def hedge_ratio(
    fit: Fit,
    date: TimeLike,
    states: ArrayLike,
    n_paths: int,
    seed: int,
    rights: int | None,
    extrapolate: bool,
) -> Estimate:
    """The work of `Policy.hedge_ratio`."""
    problem = fit.problem
    problem.needs_simulator("hedge_ratio")
    needs_exercise(problem, "hedge_ratio")
    time = checked_time(problem, date)
    limit = min(checks.MAX_BATCH_PATHS, checks.MAX_STORED_NUMBERS // problem.dim)
    n = checks.within_limit("n_paths", checks.count("n_paths", n_paths), limit, "use fewer")
    x = problem.checked_states("states", states)
    left = fit.rights(rights)
    check_divisible(problem, time)
    first_paths(problem, fit.tails, USUAL_SHARE)
    if not extrapolate:
        _check_covered(fit, time, x, np.full(len(x), left), USUAL_SHARE)
    return hedge_ratios(fit.rules, fit.control_variate, time, x, left, n, seed)


def value(
    fit: Fit,
    date: TimeLike,
    states: ArrayLike,
    rights: int | None,
    level: ArrayLike | None,
    rtol: float,
    extrapolate: bool,
) -> Array:
    """The work of `Policy.value`."""
    time = checked_time(fit.problem, date)
    x = fit.problem.checked_states("states", states)
    levels = fit.levels(len(x), rights, level)
    check_feasible(fit.problem, time, levels)
    check_divisible(fit.problem, time)
    rtol = checks.number("rtol", rtol, 1e-5, 1)
    if not extrapolate:
        _check_covered(fit, time, x, levels, rtol)
    after = _value_after(fit, time, rtol)
    if extrapolate or not fit.problem.dynamics.simulates:
        return value_at(fit.rules, after, time, x, levels)
    return value_at(fit.rules, after, time, x, levels, rtol)


def exposure(
    fit: Fit,
    times: Iterable[TimeLike] | None,
    n_paths: int,
    level: float,
    seed: int,
    cash_settled: bool,
) -> pd.DataFrame:
    """The work of `Policy.exposure`."""
    problem = fit.problem
    asked = listed(problem.dates if times is None else times)
    delivery = None
    if not checks.flag("cash_settled", cash_settled):
        delivery = problem.bound_payoff.delivery
    resets = np.zeros(0)
    if delivery:
        resets = delivery.times(problem.dates[0])
    end = resets.max(initial=0)
    when = checks.vector("times", [checked_time(problem, t, end) for t in asked])
    n = checks.path_count("n_paths", n_paths)
    level = checks.number("level", level, 0, 1)
    for t in [*when, *resets[resets < when.max()]]:
        on_a_reset = (np.abs(resets - t) <= SAME_TIME).any()
        if t <= problem.maturity or not on_a_reset:
            check_divisible(problem, t)
    first_paths(problem, fit.tails, USUAL_SHARE)
    control = fit.control_variate
    exposure = Exposure(fit.rules, fit.values, control, fit.held_out, delivery, seed)
    return exposure.table(when.copy(), n, level)
