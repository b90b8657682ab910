"""Rows of results: many runs of a method beside the paper's, or one policy with its interval."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import rmc_lib as rmc
from rmc_lib.pricing.budgeted import SharedPaths
from rmc_lib.pricing.least_squares import GlobalPaths
from rmc_lib.pricing.method import Method, describe
from rmc_lib.simulator.paths import check_storable
from rmc_lib.support import checks
from rmc_lib.tools.contracts.cases import Case
from rmc_lib.tools.contracts.values import Reader, optional, path_count, positive
from rmc_lib.tools.notebook.parameters import MAX_RUNS
from rmc_lib.tools.notebook.printed import printed_line, printed_names, printed_values
from rmc_lib.tools.notebook.runs import digest, run_all, settings_key
from rmc_lib.tools.notebook.trial import Trial, price_trial


@dataclass(frozen=True)
class Row:
    """One row of a comparison, which is one method on one contract.

    Parameters
    ----------
    case : Case
        The contract, which is a benchmark from `case` or a `Case` of your own.
    label : str
        The method's name in tables and plots.
    method : Auto, Batched, Sequential, LongstaffSchwartz or TsitsiklisVanRoy
        The method to pass to `solve`.
    repriced : Case, optional
        A second case, from whose spot the same policies are also priced.
    """

    case: Case
    label: str
    method: Method
    repriced: Case | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.case, Case):
            raise TypeError(
                f"a Row needs a case first, got {checks.shown(self.case)}: write "
                'nb.Case("Its title", problem) for a contract of your own'
            )
        checks.offers("method", self.method, "start")

    @property
    def budget(self) -> int | None:
        """The number of paths that start on each date, which is the paper's N."""
        if isinstance(self.method, rmc.Batched):
            return self.method.n_sites * self.method.batch_size
        return getattr(self.method, "n_paths", None)

    @property
    def repeatable(self) -> bool:
        """Whether the row gives the same numbers on every processor.

        It does not if a difference in rounding can change the result of an optimiser or of a
        sequential design.
        """
        kernel = getattr(getattr(self.method, "emulator", None), "kernel", None)
        fitted = kernel is not None and kernel.lengths is None
        greedy = isinstance(self.method, rmc.Sequential | rmc.Auto | SharedPaths)
        return not (fitted or greedy or settings_key(self.method) is None)


def _summary(case: Case, prices: list[list[float]]) -> dict[str, Any]:
    """From each run's value and standard error on the test set, and on fresh paths."""
    test, test_error, fresh, fresh_error = np.transpose(prices)
    n = len(prices)
    # The runs' spread holds the pricing noise too, but a few runs can agree by chance.
    error = np.sqrt(max(fresh.var(ddof=1) if n > 1 else 0, np.mean(fresh_error**2)) / n)
    percent = abs(case.price) / 100 or np.nan
    return {
        "runs": n,
        "value": test.mean(),
        "sd": test.std(ddof=1) if n > 1 else np.nan,
        "test_stderr": test_error.mean(),
        "true_price": case.price,
        "fresh_value": fresh.mean(),
        "fresh_stderr": error,
        "best_run": fresh.max(),
        "run_stderr": fresh_error.mean(),
        "shortfall_pct": (case.price - fresh.mean()) / percent,
        "shortfall_stderr_pct": np.hypot(error, case.stderr) / percent,
        "reference": case.reference,
    }


def _lines(table: str, row: Row, runs: list[Any], sample: list[int]) -> Iterator[dict[str, Any]]:
    """A line for the row's case, and one without costs for any that is only repriced."""
    simulations = pd.Series([run["simulations"] for run in runs])
    seconds = np.median([run["seconds"] for run in runs])
    costs = {
        "simulations": simulations.mean(),
        "simulations_as_printed": np.mean([run["simulations_as_printed"] for run in runs]),
        "seconds": seconds,
    }
    batch_size = getattr(row.method, "batch_size", None)
    _, n_test, _ = sample
    for j, case in enumerate(filter(None, (row.case, row.repriced))):
        prices = [run["prices"][j] for run in runs]
        summary = _summary(case, prices)
        printed = printed_line(table, case, row.label, row.budget or 0, batch_size or 1)
        # A policy that is only repriced is the paper's if its own contract is too.
        varied = case.varied or row.case.varied
        settings = [case.name, row.label, describe(row.method), sample]
        if case.reference != "benchmark":
            settings.append(case.problem.describe())
        yield {
            "case": case.name,
            "method": row.label,
            "N": row.budget,
            "M": batch_size,
            **summary,
            **(dict.fromkeys(costs, np.nan) if j else costs),
            **printed_values({} if varied else printed, summary["test_stderr"] * np.sqrt(n_test)),
            "repeatable": row.repeatable,
            "settings": "varied" if varied else digest(settings),
            "run_values": " ".join(f"{price[2]:.6g}" for price in prices),
            "simulations_sd": np.nan if j else simulations.std(),
            "varied": varied,
            **printed_names(table, case, row.label),
        }


def _check_titles(rows: Sequence[Row]) -> None:
    """Tables and plots group their rows by the case's name."""
    seen: dict[str, Case] = {}
    for row in rows:
        if row.case.varied:  # It shares the name of the paper's contract, and says so.
            continue
        first = seen.setdefault(row.case.name, row.case)
        keys = [settings_key(case.problem) or id(case.problem) for case in (first, row.case)]
        if keys[0] != keys[1] or first.price != row.case.price:
            raise ValueError(f"two cases are called {row.case.name!r}: give each its own title")


def _results(
    rows: Sequence[Row],
    runs: range,
    seed: int,
    n_test: int,
    n_fresh: int,
    label: str,
    workers: int | None,
    scheduler: str | None,
) -> list[list[Any]]:
    """For each row, the results of its runs."""
    if not rows:
        raise ValueError("there is nothing to run: these parameters leave no row")
    _check_titles(rows)
    trials = []
    for row in rows:
        if n_test:
            check_storable(row.case.problem, n_test, "n_test")
        if isinstance(row.method, GlobalPaths | SharedPaths):
            row.method.check(row.case.problem)
        spots = (float(row.repriced.problem.start[0]),) if row.repriced else ()
        first = Trial(row.case.problem, row.method, seed, 0, n_test, n_fresh, spots)
        trials += [replace(first, run=run) for run in runs]
    results = run_all(price_trial, trials, workers, scheduler, label)
    return [results[i * len(runs) : (i + 1) * len(runs)] for i in range(len(rows))]


def best_of_each(
    choices: Sequence[Sequence[Row]],
    *,
    runs: int,
    seed: int,
    n_test: int,
    n_fresh: int,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Row]:
    """The row of each group whose policies earn most, on runs beyond any that are reported."""
    if not all(isinstance(group, Sequence) and group for group in choices):
        raise ValueError("tune needs a list of groups, each of them a list of one Row or more")
    rows = [row for group in choices for row in group]
    numbers = range(MAX_RUNS, MAX_RUNS + checks.count("runs", runs))
    results = iter(_results(rows, numbers, seed, n_test, n_fresh, "tuning", workers, scheduler))
    best = []
    for group in choices:
        earned = []
        for _ in group:
            fresh_values = [run["prices"][0][2] for run in next(results)]
            earned.append(np.mean(fresh_values))
        best.append(group[int(np.argmax(earned))])
    return best


def compare(
    rows: Sequence[Row],
    *,
    runs: int,
    seed: int,
    n_test: int,
    n_fresh: int,
    table: str = "",
    workers: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """The results, with a line for each row and spot. docs/reproduction.md explains the columns."""
    numbers = range(checks.within_limit("runs", runs, MAX_RUNS, "use several seeds"))
    results = _results(rows, numbers, seed, n_test, n_fresh, table, workers, scheduler)
    lines: list[dict[str, Any]] = []
    for row, own in zip(rows, results, strict=True):
        lines += _lines(table, row, own, [n_test and seed, n_test, n_fresh])
    order = list(dict.fromkeys(line["case"] for line in lines))
    lines.sort(key=lambda line: (order.index(line["case"]), np.isnan(line["simulations"])))
    return pd.DataFrame(lines).astype({"N": "Int64", "M": "Int64"})


GALLERY: dict[str, Reader] = {
    "effort": optional(positive),
    "n_paths": optional(path_count),
    "n_outer": optional(path_count),
}
"""Readers for the sizes that every notebook of the gallery has."""


def certify(
    policy: rmc.Policy, n_paths: int, n_outer: int | None, *, sign: int = 1
) -> dict[str, Any]:
    """Price a policy and bracket the true value, as one row of a table in the gallery.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    n_paths : int
        The number of paths on which the policy is priced.
    n_outer : int or None
        The number of outer paths for the dual bound. With None, the bound chooses its own numbers
        of outer and inner paths.
    sign : int, default 1
        Pass -1 to report a negative reward as a positive cost.

    Returns
    -------
    dict
        The `value` and its `stderr`, the ends `low` and `high` of the 95% interval, its width, and
        the times of the fit and the bound.
    """
    began = time.perf_counter()
    bound = policy.upper_bound(seed=policy.seed, n_paths=n_paths, n_outer=n_outer)
    low, high = sorted(sign * end for end in bound.interval())
    return {
        "value": sign * bound.lower.value,
        "stderr": bound.lower.stderr,
        "low": low,
        "high": high,
        "width_pct": 100 * (high - low) / (abs(bound.lower.value) or float("nan")),
        "fit_seconds": round(policy.seconds, 1),
        "bound_seconds": round(time.perf_counter() - began, 1),
    }
