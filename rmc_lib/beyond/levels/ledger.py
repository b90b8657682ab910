"""Dynamic programming over the levels: on a set of paths, or on the one path of mean prices."""

from __future__ import annotations

import numpy as np

from rmc_lib.beyond.levels.holders import reward_table
from rmc_lib.beyond.models.laws import tested_forward
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.beyond.payoffs.moves import contract_levels, levels_of, rights_levels
from rmc_lib.simulator.paths import sample_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import HasMeanPrice
from rmc_lib.support import Array, Indices, Mask, blocks, compiled, in_threads, offered

_FEW_MOVES = 16
_CACHED_PATHS = 256


@compiled
def _best_moves(
    reached: Indices,
    kind: Indices,
    cash: Array,
    fitted: Array,
    realised: Array,
    best: Array,
    out: Array,
) -> None:
    for level in range(len(reached)):
        row = out[level]
        for i in range(len(best)):
            best[i] = -np.inf
            row[i] = 0.0
        for move in range(reached.shape[1]):
            if reached[level, move] >= 0:
                paid = cash[kind[level, move]]
                expected = fitted[reached[level, move]]
                later = realised[reached[level, move]]
                for i in range(len(best)):
                    score = paid[i] + expected[i]
                    earned = paid[i] + later[i]
                    row[i] = earned if score > best[i] else row[i]
                    best[i] = score if score > best[i] else best[i]


def best_moves(
    problem: Problem, index: int, states: Array, fitted: Array, realised: Array | None = None
) -> Array:
    """What each level earns from date `index` on, by the move that looks best.

    `fitted` is what leaving the date at each level seems to be worth, and `realised` what it then
    earns. All have shape (levels, n), and are in that date's money.
    """
    reached, kind = (np.ascontiguousarray(x, np.int64) for x in levels_of(problem).moves(index))
    later = fitted if realised is None else realised
    out = np.empty(fitted.shape)
    cash = reward_table(problem, index, states)
    if reached.shape[1] <= _FEW_MOVES:
        _best_moves(reached, kind, cash, fitted, later, np.empty(len(states)), out)
        return out

    # Many moves read each row many times, so the paths go in blocks that stay in the cache.
    def fill(rows: slice) -> None:
        paid, expected, earned = (np.ascontiguousarray(x[:, rows]) for x in (cash, fitted, later))
        part = np.empty_like(expected)
        _best_moves(reached, kind, paid, expected, earned, np.empty(len(part[0])), part)
        out[:, rows] = part

    list(in_threads(fill, blocks(len(states), _CACHED_PATHS)))
    return out


def after_exercises(
    problem: Problem, index: int, reward: Array, exercises: Mask, realised: Array
) -> Array:
    """The same for a holder who, with k rights free to use, exercises where `exercises[k - 1]`."""
    levels = rights_levels(problem)
    exercised, waited = levels.moves(index).reached.T
    earned = realised[waited]
    for level in np.flatnonzero(exercised >= 0):
        stop = exercises[levels.left[level] - 1] | (waited[level] < 0)
        earned[level] = np.where(stop, reward + realised[exercised[level]], earned[level])
    return earned


def final_values(problem: Problem, states: Array) -> Array:
    """What each level is worth after the last date's move, of shape (levels, n)."""
    if problem.switching:
        return contract_levels(problem).final_values(problem.prices(states))
    return np.zeros((len(levels_of(problem).values), len(states)))


def carried_back(
    problem: Problem, index: int, before: Array, states: Array, values: Array
) -> Array:
    """`values` on date `index`, with its income, in money of the date before. It works in place."""
    if problem.bound_payoff.can_end:
        values *= problem.alive(states)
    if problem.has_income:
        values[levels_of(problem).running] += earnings(problem, index, states)
    values *= problem.discount(index, states) / problem.discount(index - 1, before)
    return values


def _exact_mean_prices(problem: Problem, t: float) -> Array | float | None:
    """The mean prices at time t, if the model gives them or its forward."""
    if model := offered(problem.model, HasMeanPrice):
        return model.mean_price(t)
    spot = problem.start[: problem.n_assets]
    if t == 0:
        return spot
    if not problem.dynamics.simulates:
        return None
    forward = tested_forward(problem)
    if forward is None:
        return None
    growth = forward.forward(0.0, t)
    if growth is None:
        return None
    return spot * growth


def _mean_states(problem: Problem) -> Array:
    """Of shape (dates, 1, dim): exact if the model gives its means, and otherwise simulated."""
    states = np.tile(problem.start, (problem.n_dates, 1, 1))
    for index, t in enumerate(problem.dates.tolist()):
        prices = _exact_mean_prices(problem, t)
        if prices is None:
            n = min(200_000, 50_000_000 // states.size)
            return sample_paths(problem, n).mean(axis=1, keepdims=True)
        states[index, 0, : problem.n_assets] = prices
    return states


def intrinsic_value(problem: Problem) -> float:
    """Compute what the best fixed schedule earns if the prices follow their means.

    Parameters
    ----------
    problem : Problem
        The contract, which is usually one with volumes, such as `Storage`.

    Returns
    -------
    float
        The intrinsic value, discounted to time 0. It is exact if the model offers its mean prices.
    """
    states = _mean_states(problem)
    values = final_values(problem, states[-1])
    for index in reversed(range(problem.n_dates)):
        values = best_moves(problem, index, states[index], values)
        if index:
            before = states[index - 1]
        else:
            before = problem.start[None]
        values = carried_back(problem, index, before, states[index], values)
    return float(values[levels_of(problem).start, 0])
