"""Tables of results laid out for reading, with headings in words and rounded numbers."""

from __future__ import annotations

from collections.abc import Mapping
from string import Formatter
from typing import Any

import pandas as pd

from rmc_lib.support.estimate import decimals_for, with_error
from rmc_lib.tools.contracts.values import check_known
from rmc_lib.tools.stored_results import upgraded

_COMPARISON = {
    "Contract": "{heading}",
    "Method": "{method}",
    "N": "{N:,.0f}",
    "M": "{M:.0f}",
    "Value on the test set": "{value:.3f}",
    "SD between runs": "{sd:.3f}",
    "Test set's error": "{test_stderr:.3f}",
    "Paper's value": "{paper_value:g}",
    "Paper's SD": "{paper_sd:g}",
    "Value on fresh paths": "{fresh_value:.3f}",
    "Reference price": "{true_price:g}",
    "From": "{reference}",
    "Shortfall, %": "{shortfall_pct:z.2f} ± {shortfall_stderr_pct:.2f}",
    "Simulations": "{simulations:,.0f}",
    "As the paper counts them": "{simulations_as_printed:,.0f}",
    "Paper's simulations": "{paper_simulations:,.0f}",
    "Fit time, s": "{seconds:.2f}",
    "Paper's time, s": "{paper_seconds:g}",
}


def _fields(template: str) -> list[str]:
    """The names of the columns that a template uses."""
    return [name for _, name, _, _ in Formatter().parse(template) if name is not None]


def _cell(template: str, fields: list[str], row: dict[Any, Any]) -> str:
    if any(pd.isna(row[name]) for name in fields):
        return ""
    return template.format_map(row)


def formatted(results: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """Lay out a table of results for reading, with headings and number formats of your choice.

    Parameters
    ----------
    results : pandas.DataFrame
        The numbers.
    columns : mapping
        For each heading, a format string that names one or more columns of `results`, such as
        "{value:.3f} ± {stderr:.3f}". A cell stays empty if any of its numbers is missing.

    Returns
    -------
    pandas.DataFrame
        A table of text for `Job.save_table` and `Job.show_table`, without any empty columns.
    """
    rows = results.to_dict("records")
    table = pd.DataFrame(index=range(1, len(rows) + 1))
    for heading, template in columns.items():
        fields = _fields(template)
        check_known("column", fields, list(results))
        cells = [_cell(template, fields, row) for row in rows]
        if any(cells):
            table[heading] = cells
    return table


def side_by_side(results: pd.DataFrame) -> pd.DataFrame:
    """Lay out a comparison for reading, beside the paper's values if there are any.

    Parameters
    ----------
    results : pandas.DataFrame
        The results of `Job.compare`.

    Returns
    -------
    pandas.DataFrame
        A table of text, without any columns that would be empty.
    """
    results = upgraded(results).copy()
    # The value on fresh paths is shown only for a row that has none on a test set.
    results["fresh_value"] = results.fresh_value.where(results.value.isna())
    # Our count in the paper's way is shown only where the paper prints one to compare it with.
    printed = results.paper_simulations.notna()
    results["simulations_as_printed"] = results.simulations_as_printed.where(printed)
    table = formatted(results, _COMPARISON)
    if (results.reference == "benchmark").all():
        return table.drop(columns="From").rename(columns={"Reference price": "True price"})
    return table


def _interval(low: float, high: float) -> str:
    """Both ends, with enough decimals to show two digits of the width."""
    if high == low:
        return f"{low:g} to {high:g}"
    decimals = decimals_for(high - low)
    return f"{low:.{decimals}f} to {high:.{decimals}f}"


def _percentage(percent: float) -> str:
    """To two digits, or nothing if it is zero or missing."""
    if not percent > 0:
        return ""
    return f"{percent:.{decimals_for(percent)}f}%"


def gallery_table(results: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """Lay out the rows of `certify` for reading, beside other figures such as published ones.

    Parameters
    ----------
    results : pandas.DataFrame
        A row for each contract, with its name as `case` and the columns that `certify` returns.
    columns : mapping
        The headings and format strings of the other figures, as in `formatted`.

    Returns
    -------
    pandas.DataFrame
        A table of text for `Job.save_table` and `Job.show_table`.
    """
    texts = results.assign(
        value=list(map(with_error, results.value, results.stderr)),
        interval=list(map(_interval, results.low, results.high)),
        width_pct=list(map(_percentage, results.width_pct)),
    )
    ours = {
        "Contract": "{case}",
        "Our value": "{value}",
        "95% interval": "{interval}",
        "Its width": "{width_pct}",
    }
    times = {"Fit time, s": "{fit_seconds:.1f}", "Bound time, s": "{bound_seconds:.1f}"}
    return formatted(texts, {**ours, **columns, **times})
