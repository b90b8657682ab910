"""Results as text: Markdown, CSV, and a comparison for reading."""

from __future__ import annotations

import csv
import html
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from rmc_lib.tools.stored_results import upgraded


class Heading(str):
    """Text in a table's first column that names the rows below it."""


def literal(value: object) -> str:
    """Text that Markdown shows as it stands, and not as emphasis, a link, a formula or HTML."""
    escaped = re.sub(r"[\\*`$~]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])", r"\\\g<0>", str(value))
    escaped = re.sub(r"&(?=[\w#])", "&amp;", escaped)
    return escaped.replace("<", "&lt;").replace("\n", " ")


def as_typed(markdown: str) -> str:
    """Without the escapes of `literal`, for a terminal."""
    return html.unescape(re.sub(r"\\(\W|_)", r"\1", markdown))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A pipe table."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([str(cell).replace("|", "\\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def _markdown_cell(value: object) -> str:
    if isinstance(value, Heading):
        return f"**{literal(value)}**"
    return literal(value)


def rounded(results: pd.DataFrame) -> pd.DataFrame:
    """A table as text, with five digits to a number and nothing where one is missing."""

    def cell(value: Any) -> str:
        if pd.isna(value) is True:
            return ""
        if isinstance(value, float):
            return f"{value:.5g}"
        return str(value)

    return results.astype(object).map(cell)


def as_markdown(tables: Sequence[pd.DataFrame]) -> str:
    """Tables whose cells are to be shown as they stand."""
    parts = []
    for table in tables:
        rows = [list(map(_markdown_cell, row)) for row in table.astype(object).values]
        parts.append(markdown_table(list(map(literal, table)), rows))
    return "\n".join(parts)


def _csv_cell(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        cell = f"{value:.10g}"
    else:
        cell = str(value)
    try:
        float(cell)
    except ValueError:
        # A spreadsheet would run such text as a formula.
        if cell.lstrip().startswith(("=", "+", "-", "@")):
            return f"'{cell}"
        return cell
    return cell


def csv_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which text stays text, and a missing number is an empty cell."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerows([_csv_cell(cell) for cell in line] for line in (header, *rows))
    return out.getvalue()


def text(value: Any, form: str, around: str = "{}") -> str:
    """A number in a format and a template, or nothing if it is missing."""
    if pd.isna(value):
        return ""
    return around.format(format(value, form))


def _line(row: Any) -> dict[str, str]:
    as_printed = math.nan
    if pd.notna(row.paper_simulations):
        as_printed = row.simulations_as_printed
    return {
        "Case": row.case,
        "Method": row.method,
        "N": text(row.N, ","),
        "M": text(row.M, ".0f"),
        "Ours (sd)": text(row.value, ".3f") + text(row.sd, ".3f", " ({})"),
        "Test s.e.": text(row.test_stderr, ".3f"),
        "Paper (sd)": text(row.paper_value, "g") + text(row.paper_sd, "g", " ({})"),
        "Fresh paths": "" if pd.notna(row.value) else f"{row.fresh_value:.3f}",
        "True": f"{row.true_price:g}",
        "Reference": row.reference,
        "Shortfall, %": f"{row.shortfall_pct:.2f} ± {row.shortfall_stderr_pct:.2f}",
        "Sims, millions": text(row.simulations / 1e6, ".3f"),
        "As the paper counts": text(as_printed / 1e6, ".2f"),
        "Paper's sims": text(row.paper_simulations / 1e6, ".2f"),
        "Fit, s": text(row.seconds, ".2f"),
        "Paper's s": text(row.paper_seconds, "g"),
    }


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
    results = upgraded(results)
    table = pd.DataFrame([_line(row) for row in results.itertuples()])
    table.index += 1
    if (results.reference == "benchmark").all():
        table = table.drop(columns="Reference")
    else:
        table["Case"] = results.heading.to_list()
        table = table.rename(columns={"True": "Reference price", "Reference": "From"})
    return table.loc[:, table.ne("").any()]
