"""Results as text, in Markdown and CSV."""

from __future__ import annotations

import csv
import html
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd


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
