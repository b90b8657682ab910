"""How far a policy's fits can be trusted: date by date, and at the states that are asked about."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from rmc_lib.emulators.posterior import Posterior
from rmc_lib.methods.loss import local_loss
from rmc_lib.methods.rules import Rules
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Mask, blocks
from rmc_lib.support.display import needs_extra
from rmc_lib.support.threads import serial_blas

if TYPE_CHECKING:
    import pandas as pd


def decisions(rules: Rules, index: int, states: Array, rights: int) -> Mask:
    """For each state, whether a holder with that many rights, free to use one, does so."""
    problem, stop = rules.problem, np.zeros(len(states), dtype=bool)
    with serial_blas():
        for rows in blocks(len(states), 100_000):
            reward = problem.reward(states[rows], problem.dates[index])
            stop[rows] = rules.exercising(
                index, states[rows], reward, np.full((len(reward), 1), rights)
            )[:, 0]
    return stop


def warn_if_outside(rules: Rules, index: int, states: Array, rights: int) -> None:
    """Warn where a decision rests on a fit that had no data nearby."""
    problem, date = rules.problem, rules.problem.dates[index]
    if index == len(rules.by_date) or rules.forced(index, rights):
        return
    asked = states[rules.open_rows(index, states, problem.reward(states, date))]
    if len(far := asked[rules.by_date[index].at(rights).outside(problem, index, asked)]):
        warnings.warn(
            f"{len(far):,} of {len(states):,} states, such as {checks.shown(far[0])}, lie outside "
            f"the design of date {date:.4g} or on its thin edge, so the answer there is a guess. "
            "Solve again with a spot near them, or with a design that covers them",
            stacklevel=3,
        )


def expected_loss(rules: Rules, index: int, states: Array, rights: int) -> Array:
    """Eq. 3.8 where there is a decision, and zero elsewhere."""
    problem, rule = rules.problem, rules.by_date[index].at(rights)
    loss = local_loss(
        rule.timing_value(problem, index, states), rule.timing_sd(problem, index, states)
    )
    return np.where(
        problem.deciding(states, problem.reward(states, problem.dates[index])), loss, 0.0
    )


def date_table(rules: Rules, paths: Array, rights: int) -> "pd.DataFrame":
    """A row for each fitted date, with averages over `paths` of shape (dates, n, dim)."""
    with needs_extra("plot"):
        import pandas as pd

    problem, rows = rules.problem, []
    for index, states in enumerate(paths[:-1]):
        date, rule = problem.dates[index], rules.by_date[index].at(rights)
        kriged = isinstance(rule.surface, Posterior)
        rows.append(
            (
                date,
                len(rule.batches.sites) if rule.batches else rule.n_paths,
                rule.n_paths,
                np.mean(problem.reward(states, date) > 0),
                decisions(rules, index, states, rights).mean(),
                expected_loss(rules, index, states, rights).mean() if kriged else np.nan,
            )
        )
    columns = ["date", "sites", "paths", "in_the_money", "stopping", "integrated_loss"]
    return pd.DataFrame(rows, columns=columns).set_index("date")
