"""The paper's tables: what they print, whether a row of ours reproduces it, and their layout."""

import csv
import math
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from rmc_lib.tools.contracts.cases import Case, price_name
from rmc_lib.tools.notebook.tables import Heading, text
from rmc_lib.tools.stored_results import upgraded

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
    if line:
        rounding = 10 ** -decimals(line["value"]) / math.sqrt(12)
    else:
        rounding = math.nan
    return numbers | {"paper_stderr": math.hypot(test_set, runs, rounding)}


def difference_stderr(row: Any, sd: float) -> float:
    """The standard error of our value less the paper's, if our runs differ by `sd`."""
    runs = 0 if math.isnan(sd) else sd / math.sqrt(row.runs)
    return math.hypot(row.paper_stderr, row.test_stderr, runs)


def reproduction(distance: float) -> str:
    """The verdict on a value that lies this many standard errors above the printed one."""
    if abs(distance) <= REPRODUCED_WITHIN:
        return "reproduced"
    if distance > 0:
        return "higher"
    return "lower"


# The tables that the paper prints as a grid: the corner's title, and each column's.
_GRIDS = {
    "table_1": ("Design/Batch Size", "M = {0.M:.0f}"),
    "table_2": ("Design/Batch Size", "M = {0.M:.0f}"),
    "table_3": ("Kernel", "{0.heading}"),
}
_POWERS = {"5": "⁵", "6": "⁶"}


class _Digits:
    """How the paper writes the numbers of a row's case. Another contract may need more digits."""

    def __init__(self, table: str, row: Any) -> None:
        lines = printed_lines(table, row.case)
        if lines:
            line = lines[0]
        else:
            line = {"value": "", "sd": "", "simulations": ""}
        four_digits = 3 - math.floor(math.log10(abs(row.fresh_value) or 1))
        if row.varied or not lines:
            needed = four_digits
        else:
            needed = 0
        self.value = f".{max(decimals(line['value']), needed)}f"
        self.sd = f".{max(decimals(line['sd']), needed)}f"
        self.power = line["simulations"].partition("e")[2] or "6"

    def mean(self, value: float, sd: float) -> str:
        return text(value, self.value) + text(sd, self.sd, " ({})")

    def count(self, simulations: float) -> str:
        return text(simulations / 10 ** int(self.power), ".2f", "{}·10" + _POWERS[self.power])


def _frame(lines: list[dict[str, str]], blank: str = "") -> pd.DataFrame:
    """Without the columns that are empty."""
    table = pd.DataFrame(lines, dtype=object).fillna(blank)
    return table.loc[:, ~table.isin(["", blank]).all()]


def _grid(table: str, rows: list[Any], corner: str, title: str) -> pd.DataFrame:
    """A line for each method, with our columns and then the paper's."""
    lines = {row.name: {corner: row.name} for row in rows}
    for row in rows:
        lines[row.name][title.format(row)] = _Digits(table, row).mean(row.value, row.sd)
    for row in rows:
        printed = _Digits(table, row).mean(row.paper_value, row.paper_sd)
        lines[row.name][f"Paper: {title.format(row)}"] = printed
    return _frame(list(lines.values()), "N/A")


def _shortfall(row: Any) -> str:
    return text(row.shortfall_pct, ".2f") + text(row.shortfall_stderr_pct, ".2f", " ± {}")


def _line(table: str, row: Any, full: Any) -> dict[str, str]:
    """The four columns of Tables 4 and 5, then the printed ones, then those that we add."""
    digits = _Digits(table, row)
    by_batch = table.startswith(tuple(_GRIDS)) and pd.notna(row.M)
    if by_batch:
        size = f"M = {row.M:.0f}"
    else:
        size = text(row.N, ",.0f", "N = {}")
    distance = (row.value - row.paper_value) / difference_stderr(row, row.sd)
    line = {
        "Method": ", ".join(filter(None, [row.name, size])),
        "V̂(0, X₀)": text(row.value, digits.value),
        "(StDev.)": text(row.sd, digits.sd, "({})"),
        "#Sims": digits.count(row.simulations_as_printed) or "N/A",
        "All steps": digits.count(row.simulations) or "N/A",
        "Time (secs)": text(row.seconds, ".2f") or "N/A",
        "Paper": digits.mean(row.paper_value, row.paper_sd),
        "Paper's #Sims": digits.count(row.paper_simulations),
        "Paper's time": text(row.paper_seconds, "g"),
        "Test s.e.": text(row.test_stderr, ".3f"),
        "Against the paper": text(distance, "+z.1f", reproduction(distance) + " ({})"),
        "Shortfall, %": _shortfall(row),
    }
    if full is not None and full.runs > row.runs:
        line[f"{full.runs} runs"] = digits.mean(full.value, full.sd)
        line[f"{full.runs} runs: shortfall, %"] = _shortfall(full)
    return line


def as_printed(table: str, results: pd.DataFrame, full_size: pd.DataFrame) -> list[pd.DataFrame]:
    """The paper's grid if it prints one, then a line for each row, beside any at `full_size`."""
    results = upgraded(results)
    known = {row.settings: row for row in full_size.itertuples()}
    lines: list[dict[str, str]] = []
    for heading, rows in results.groupby("heading", sort=False):
        first = rows.iloc[0]
        truth = f"{price_name(first.reference)} {first.true_price:g}"
        lines.append({"Method": Heading(f"{heading}: {truth}")})
        lines += [_line(table, row, known.get(row.settings)) for row in rows.itertuples()]
    batched = list(results[results.M.notna()].itertuples())
    grids = [_grid(table, batched, *_GRIDS[k]) for k in _GRIDS if batched and table.startswith(k)]
    return [*grids, _frame(lines)]
