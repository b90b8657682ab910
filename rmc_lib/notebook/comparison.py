"""Many runs of several methods, beside the true prices and the paper's."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rmc_lib.methods.auto import Auto
from rmc_lib.methods.batched import Batched
from rmc_lib.methods.least_squares import GlobalPaths
from rmc_lib.methods.sequential import Sequential
from rmc_lib.notebook.runner import run_all
from rmc_lib.notebook.trial import Trial, price_trial
from rmc_lib.problem.cases import Case
from rmc_lib.simulation.paths import check_storable

_PRINTED = ("value", "sd", "simulations", "seconds")


@dataclass(frozen=True)
class Row:
    """A method on a case. With `repriced`, the same policies also start from that case's spot."""

    case: Case
    label: str
    method: Any
    repriced: Case | None = None

    @property
    def budget(self) -> int | None:
        """N: the paths started on each date."""
        if isinstance(self.method, Batched):
            return self.method.n_sites * self.method.batch_size
        return getattr(self.method, "n_paths", None)

    @property
    def repeatable(self) -> bool:
        """False if rounding on another processor can flip an optimiser or a greedy choice."""
        kernel = getattr(getattr(self.method, "emulator", None), "kernel", None)
        fitted = kernel is not None and kernel.lengths is None
        return not (fitted or isinstance(self.method, Sequential | Auto))


@cache
def _printed() -> list[dict[str, str]]:
    with (Path(__file__).parent / "data" / "printed_values.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def _printed_for(table: str, case: Case, row: Row) -> dict[str, str]:
    """The paper's line with the same settings. Its N need not be a whole number of batches."""
    batch_size = getattr(row.method, "batch_size", 1)
    for line in _printed():
        if (
            table.startswith(line["table"])
            and (line["case"], line["method"]) == (case.name, row.label)
            and line["M"] in ("", str(batch_size))
            and 0 <= int(line["N"]) - (row.budget or 0) < batch_size
        ):
            return line
    return {}


def _summary(table: str, row: Row, case: Case, prices: Any, runs: list[Any]) -> dict[str, Any]:
    test, test_error, fresh, fresh_error = np.transpose(prices)
    n, batch_size = len(runs), getattr(row.method, "batch_size", None)
    printed = _printed_for(table, case, row)
    # The runs' spread holds the pricing noise too, but a few runs can agree by chance.
    variance = max(fresh.var(ddof=1) if n > 1 else 0, np.mean(fresh_error**2))
    costs = pd.DataFrame(runs, columns=["simulations", "seconds"]) * (case is row.case or np.nan)
    return {
        "case": case.name,
        "method": row.label,
        "N": row.budget,
        "M": batch_size,
        "runs": n,
        "value": test.mean(),
        "sd": test.std(ddof=1) if n > 1 else np.nan,
        "test_stderr": test_error.mean(),
        "true_price": case.price,
        "fresh_value": fresh.mean(),
        "fresh_stderr": np.sqrt(variance / n),
        "best_run": fresh.max(),
        "run_stderr": fresh_error.mean(),
        "shortfall_pct": 100 * (1 - fresh.mean() / case.price),
        "shortfall_stderr_pct": 100 * np.sqrt(variance / n) / case.price,
        "simulations": costs.simulations.mean(),
        "seconds": costs.seconds.median() if case is row.case else np.nan,
        **{f"paper_{name}": float(printed.get(name) or "nan") for name in _PRINTED},
        "repeatable": row.repeatable,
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
    results, lines = run_all(price_trial, trials, workers, scheduler, table), []
    for i, row in enumerate(rows):
        own = results[i * runs : (i + 1) * runs]
        for j, case in enumerate(filter(None, (row.case, row.repriced))):
            lines.append(_summary(table, row, case, [run["prices"][j] for run in own], own))
    order = list(dict.fromkeys(line["case"] for line in lines))
    lines.sort(key=lambda line: order.index(line["case"]))
    return pd.DataFrame(lines).astype({"N": "Int64", "M": "Int64"})
