"""Results as text: Markdown, CSV, a comparison for reading, and the lines that nbval compares.

Unlike a fitted policy's last digits, those lines are the same on every machine.
"""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from rmc_lib.support.estimate import Estimate
from rmc_lib.tools.contracts.cases import case


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A pipe table."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _csv_cell(value: object) -> str:
    if value is None or value != value:
        return ""
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    try:
        float(text)
    except ValueError:
        # A spreadsheet would run such text as a formula.
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return text


def csv_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which text stays text, and a missing number is an empty cell."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([_csv_cell(cell) for cell in line] for line in (header, *rows))
    return out.getvalue()


def _text(value: Any, form: str, around: str = "{}") -> str:
    return "" if pd.isna(value) else around.format(format(value, form))


def _line(row: Any) -> dict[str, str]:
    return {
        "Case": row.case,
        "Method": row.method,
        "N": _text(row.N, ","),
        "M": _text(row.M, "d"),
        "Ours (sd)": _text(row.value, ".3f") + _text(row.sd, ".3f", " ({})"),
        "Test s.e.": _text(row.test_stderr, ".3f"),
        "Paper (sd)": _text(row.paper_value, "g") + _text(row.paper_sd, "g", " ({})"),
        "Fresh paths": "" if pd.notna(row.value) else f"{row.fresh_value:.3f}",
        "True": f"{row.true_price:g}",
        "Shortfall, %": f"{row.shortfall_pct:.2f} ± {row.shortfall_stderr_pct:.2f}",
        "Sims, millions": _text(row.simulations / 1e6, ".2f"),
        "Paper's sims": _text(row.paper_simulations / 1e6, ".2f"),
        "Fit, s": _text(row.seconds, ".2f"),
        "Paper's s": _text(row.paper_seconds, "g"),
    }


def side_by_side(results: pd.DataFrame) -> pd.DataFrame:
    """A comparison laid out for reading, beside the paper's values.

    Parameters
    ----------
    results : pandas.DataFrame
        From `Job.compare`.

    Returns
    -------
    pandas.DataFrame
        Text, without the columns that are empty.
    """
    table = pd.DataFrame([_line(row) for row in results.itertuples()])
    table.index += 1
    return table.loc[:, table.ne("").any()]


_ERRORS = 4
_ROUNDING = 1e-4


def verdict(price: Estimate, truth: float, shortfall: float, ceiling: float | None = None) -> str:
    """Whether a price is near the truth, in words that are the same on any machine.

    Parameters
    ----------
    price : Estimate
        It may be off by four standard errors either way.
    truth : float
        The true price.
    shortfall : float
        The fraction by which a fitted policy may fall below it.
    ceiling : float, optional
        The most that the true price can be, if it is known only within an interval.

    Returns
    -------
    str
        It begins with "within", or else with "MORE" or "ABOVE".
    """
    slack = _ERRORS * price.stderr + _ROUNDING * abs(truth)
    share = shortfall + _ROUNDING
    margin = f"{share:.2%} plus {_ERRORS} standard errors below the true {truth:.5g}"
    if price.value > (ceiling or truth) + slack:
        return f"ABOVE the true {truth:.5g}: {price}"
    if price.value < truth - shortfall * abs(truth) - slack:
        return f"MORE than {margin}: {price}"
    return f"within {margin}"


def _name(row: Any) -> str:
    sizes = "".join(f", {k}={v:d}" for k, v in (("N", row.N), ("M", row.M)) if pd.notna(v))
    return f"{row.case}, {row.method}{sizes}"


def _mean(row: Any) -> tuple[float, float]:
    """A row's mean, on the shared test set if it has one, and the deviation between its runs."""
    if pd.notna(row.value):
        return row.value, row.sd
    return row.fresh_value, row.fresh_stderr * math.sqrt(row.runs)


def print_checks(results: pd.DataFrame, shortfall: float) -> None:
    """Print each repeatable row's price, and for the others a `verdict` on the mean.

    Parameters
    ----------
    results : pandas.DataFrame
        From `Job.compare`.
    shortfall : float
        The fraction by which a mean may fall below the true price.
    """
    row: Any
    for row in results.itertuples():
        mean = Estimate(row.fresh_value, row.fresh_stderr)
        judged = verdict(mean, row.true_price, shortfall, case(row.case).high)
        print(f"{_name(row)}: {f'{_mean(row)[0]:.3f}' if row.repeatable else judged}")


def against_full_size(results: pd.DataFrame, stored: pd.DataFrame) -> list[str]:
    """For each row, how its mean compares with that of the same settings in a stored table."""
    known: dict[Any, Any] = {getattr(row, "settings", None): row for row in stored.itertuples()}
    lines = []
    row: Any
    for row in results.itertuples():
        mean, judged = _mean(row)[0], "no full-size row has these settings"
        if (full := known.get(row.settings)) is not None and full.runs > 1:
            target, sd = _mean(full)
            margin = _ERRORS * sd * math.sqrt(1 / row.runs + 1 / full.runs)
            judged = f"{margin:.4f} ({_ERRORS} standard errors) of the full-size mean {target:.4f}"
            near = abs(mean - target) <= margin
            judged = f"within {judged}" if near else f"{mean:.4f} is OFF, and not within {judged}"
        # A control variate's last digits vary with the processor, and the test set uses none.
        exact = row.repeatable and pd.notna(row.value)
        lines.append(f"{_name(row)}: {f'{mean:.3f}, ' if exact else ''}{judged}")
    return lines
