"""A new problem's model and payoff on a few paths, so that a fault shows before long work."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from rmc_lib.support.arrays import Array, columns
from rmc_lib.support.parts import claim

if TYPE_CHECKING:
    from rmc_lib.problem.dynamics import Dynamics
    from rmc_lib.problem.problem import Problem

_STEPS = 8


def _differ(a: Array, b: Array) -> bool:
    return not np.allclose(a, b, rtol=1e-4, atol=1e-4 * np.abs(a).max())


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=6)


def _check_draws(dynamics: Dynamics, starts: Array) -> None:
    """The first step must follow from its arguments, and vary with the generator."""
    first, other, again = (
        dynamics.advance(starts, 0.0, dynamics.times[0], np.random.default_rng(seed))
        for seed in (0, 1, 0)
    )
    if _differ(first, first[::-1]) and np.array_equal(first, other):
        raise ValueError(
            "model.advance makes the same random moves on every call, so its steps are not "
            "independent: draw from the generator that it is given, and set no seed"
        )
    if _differ(first, again):
        _warn(
            "model.advance gave two results for the same arguments. If it keeps a clock or a "
            "history of its own, prices will be wrong: take `t`, and put the history in the state. "
            "If it draws from elsewhere, use the generator that it is given"
        )


def _check_rows(problem: Problem, states: Array) -> None:
    """A path's payoff and memory must not depend on the other paths, or on earlier calls."""
    n, fixings = problem.dynamics.n_assets, problem.terms.fixings

    def seen(x: Array) -> Array:
        after = problem.fixed(x, fixings[-1]) if len(fixings) else x
        return np.column_stack([problem.reward(x, problem.maturity), after[:, n:]])

    together = seen(states)
    for row in (states[:, 0].argmin(), states[:, 0].argmax()):
        alone = together.copy()
        alone[[row, row]] = seen(states[[row, row]])
        if _differ(together, alone):
            _warn(
                "the payoff of one path changes with the other rows or with earlier calls, so "
                "prices will be wrong: reduce with axis=1, and keep any history with `remember`"
            )
            return


def try_out(problem: Problem) -> None:
    """Raises or warns if a part breaks its protocol."""
    dynamics, rng = problem.dynamics, np.random.default_rng(0)
    states, before = np.tile(problem.start, (problem.dim + 61, 1)), 0.0
    problem.reward(states, problem.maturity)
    if dynamics.simulates and not claim(problem.model, "unchecked"):
        _check_draws(dynamics, columns(states, 0, dynamics.dim))
    for t in dynamics.times[: _STEPS if dynamics.simulates else 0]:
        own = dynamics.advance(columns(states, 0, dynamics.dim), before, t - before, rng)
        states, before = problem.fixed(np.hstack([own, states[:, dynamics.dim :]]), t), t
    for date in (*problem.dates[:: max(problem.n_dates // _STEPS, 1)], problem.maturity):
        problem.reward(states, date)
    _check_rows(problem, states)
