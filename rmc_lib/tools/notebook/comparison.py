"""Rows of results: many runs of a method beside the paper's, or one policy with its interval."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import rmc_lib as rmc
from rmc_lib.pricing.least_squares import GlobalPaths
from rmc_lib.pricing.method import Method, describe
from rmc_lib.simulator.paths import check_storable
from rmc_lib.tools.contracts.cases import Case
from rmc_lib.tools.contracts.values import Reader, optional, path_count, positive
from rmc_lib.tools.notebook.printed import printed_line, printed_names, printed_values
from rmc_lib.tools.notebook.runs import digest, run_all, settings_key
from rmc_lib.tools.notebook.trial import Trial, price_trial


@dataclass(frozen=True)
class Row:
    """One line of a comparison: a method on a benchmark.

    Parameters
    ----------
    case : Case
        From `case`.
    label : str
        The method's name in tables and plots.
    method : Auto, Batched, Sequential, LongstaffSchwartz or TsitsiklisVanRoy
        What is passed to `solve`.
    repriced : Case, optional
        The same policies are also priced from this case's spot.
    """

    case: Case
    label: str
    method: Method
    repriced: Case | None = None

    @property
    def budget(self) -> int | None:
        """N: the paths started on each date."""
        if isinstance(self.method, rmc.Batched):
            return self.method.n_sites * self.method.batch_size
        return getattr(self.method, "n_paths", None)

    @property
    def repeatable(self) -> bool:
        """False if rounding on another processor can flip an optimiser or a greedy choice."""
        kernel = getattr(getattr(self.method, "emulator", None), "kernel", None)
        fitted = kernel is not None and kernel.lengths is None
        greedy = isinstance(self.method, rmc.Sequential | rmc.Auto)
        return not (fitted or greedy or settings_key(self.method) is None)


def _summary(case: Case, prices: list[list[float]]) -> dict[str, Any]:
    """From each run's value and standard error on the test set, and on fresh paths."""
    test, test_error, fresh, fresh_error = np.transpose(prices)
    n = len(prices)
    # The runs' spread holds the pricing noise too, but a few runs can agree by chance.
    error = np.sqrt(max(fresh.var(ddof=1) if n > 1 else 0, np.mean(fresh_error**2)) / n)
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
        "shortfall_pct": 100 * (case.price - fresh.mean()) / abs(case.price),
        "shortfall_stderr_pct": 100 * error / abs(case.price),
    }


def _lines(table: str, row: Row, runs: list[Any], sample: list[int]) -> Iterator[dict[str, Any]]:
    """A line for the row's case, and one without costs for any that is only repriced."""
    simulations = pd.Series([run["simulations"] for run in runs])
    seconds = np.median([run["seconds"] for run in runs])
    costs = {"simulations": simulations.mean(), "seconds": seconds}
    batch_size = getattr(row.method, "batch_size", None)
    _, n_test, _ = sample
    for j, case in enumerate(filter(None, (row.case, row.repriced))):
        prices = [run["prices"][j] for run in runs]
        summary = _summary(case, prices)
        printed = printed_line(table, case, row.label, row.budget or 0, batch_size or 1)
        # A policy that is only repriced is the paper's if its own contract is too.
        varied = case.varied or row.case.varied
        settings = [case.name, row.label, describe(row.method), sample]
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
            "run_values": " ".join(f"{price[2]:.5g}" for price in prices),
            "simulations_sd": np.nan if j else simulations.std(),
            "varied": varied,
            **printed_names(table, case, row.label),
        }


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
    """A line for each row and spot. docs/reproduction.md explains the columns."""
    if not rows:
        raise ValueError("there is nothing to run: these parameters leave no row")
    trials = []
    for row in rows:
        if n_test:
            check_storable(row.case.problem, n_test, "n_test")
        if isinstance(row.method, GlobalPaths):
            row.method.check(row.case.problem)
        spots = (float(row.repriced.problem.start[0]),) if row.repriced else ()
        first = Trial(row.case.problem, row.method, seed, 0, n_test, n_fresh, spots)
        trials += [replace(first, run=run) for run in range(runs)]
    results = run_all(price_trial, trials, workers, scheduler, table)
    lines: list[dict[str, Any]] = []
    for i, row in enumerate(rows):
        own = results[i * runs : (i + 1) * runs]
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
    """One row of a gallery table: a policy's value, and an interval for the true one.

    Parameters
    ----------
    policy : Policy
        A fitted policy.
    n_paths : int
        Paths on which it is priced.
    n_outer : int or None
        Outer paths of the dual bound. With None, it chooses its outer and inner paths itself.
    sign : int, default 1
        -1 reports a negative reward as a cost.

    Returns
    -------
    dict
        The `value` and its `stderr`, the 95% interval `low` to `high`, its width and the times.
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
