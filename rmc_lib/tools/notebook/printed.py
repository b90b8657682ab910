"""What the paper's tables print, and the test of whether a row of ours reproduces it."""

import csv
import math
from functools import cache
from pathlib import Path
from typing import Any

from rmc_lib.tools.contracts.cases import Case

# The paper averages 100 runs on one test set of 100,000 paths.
_RUNS = 100
_TEST_PATHS = 100_000
REPRODUCED_WITHIN = 2
"""The standard errors by which a row may differ from the printed value."""


@cache
def printed_lines(table: str, case: str) -> list[dict[str, str]]:
    """One case's lines of a table such as "table_4_max_call_dimensions", as text."""
    with (Path(__file__).parent / "data" / "printed_values.csv").open(encoding="utf-8") as file:
        lines = csv.DictReader(line for line in file if not line.startswith("#"))
        return [line for line in lines if table.startswith(line["table"]) and line["case"] == case]


def decimals(number: str) -> int:
    """The digits after the point."""
    return len(number.partition(".")[2])


def printed_names(table: str, case: Case, label: str) -> dict[str, str]:
    """The paper's `heading` for a case and `name` for a method, or else our own."""
    lines = printed_lines(table, case.name)
    heading = lines[0]["heading"] if lines else case.title
    name = next((line["name"] for line in lines if line["method"] == label), label)
    return {"heading": heading + (", varied" if case.varied else ""), "name": name}


def printed_line(table: str, case: Case, label: str, n: int, batch_size: int) -> dict[str, str]:
    """The paper's line with the same settings. Its N need not be a whole number of batches."""
    for line in printed_lines(table, case.name):
        same = line["method"] == label and line["M"] in ("", str(batch_size))
        if same and 0 <= int(line["N"]) - n < batch_size:
            return line
    return {}


def printed_values(line: dict[str, str], path_sd: float) -> dict[str, float]:
    """A line's numbers. `path_sd` is the standard deviation of one test path's payoff."""
    columns = ("value", "sd", "simulations", "seconds")
    numbers = {f"paper_{name}": float(line.get(name) or "nan") for name in columns}
    test_set = path_sd / math.sqrt(_TEST_PATHS)
    runs = float(line.get("sd") or 0) / math.sqrt(_RUNS)
    rounding = 10 ** -decimals(line["value"]) / math.sqrt(12) if line else math.nan
    return numbers | {"paper_stderr": math.hypot(test_set, runs, rounding)}


def difference_stderr(row: Any, sd: float) -> float:
    """The standard error of our value less the paper's, if our runs differ by `sd`."""
    runs = 0 if math.isnan(sd) else sd / math.sqrt(row.runs)
    return math.hypot(row.paper_stderr, row.test_stderr, runs)


def reproduction(distance: float) -> str:
    """The verdict on a value that lies this many standard errors above the printed one."""
    if abs(distance) <= REPRODUCED_WITHIN:
        return "reproduced"
    return "higher" if distance > 0 else "lower"
