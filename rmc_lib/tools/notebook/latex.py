"""Tables as LaTeX, for a document that loads the package booktabs."""

import re
import unicodedata
from collections.abc import Sequence

import pandas as pd
from pylatexenc.latexencode import RULE_DICT, UnicodeToLatexConversionRule, UnicodeToLatexEncoder

from rmc_lib.tools.notebook.tables import Heading

# What the encoder's own rules leave to be misread, or spell with further packages.
_OWN_SPELLINGS = {
    "|": r"\textbar{}",
    "[": "{[}",  # After a row's end, this or a star would be read as an argument.
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "₀": r"\textsubscript{0}",
    "⁵": r"\textsuperscript{5}",
    "⁶": r"\textsuperscript{6}",
    "·": r"$\cdot$",
    "±": r"$\pm$",
}
_OWN_RULE = UnicodeToLatexConversionRule(
    RULE_DICT, {ord(character): spelling for character, spelling in _OWN_SPELLINGS.items()}
)
_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[_OWN_RULE, "defaults"], unknown_char_warning=False
)
_NUMBER = re.compile(r"\(?[-+]?\d")


def escaped(value: object) -> str:
    """Text that LaTeX shows as it stands."""
    text = unicodedata.normalize("NFC", " ".join(str(value).split()))
    parts = [_ENCODER.unicode_to_latex(part) for part in text.split("V̂")]
    text = r"$\hat V$".join(parts)
    text = re.sub(r"(^|[ (])-(?=\d)", r"\1$-$", text)
    return re.sub(r"-(?=-)", "-{}", text)


def _alignment(column: pd.Series) -> str:
    """Numbers to the right, and words to the left."""
    cells = [str(cell) for cell in column if cell not in ("", "N/A")]
    if all(_NUMBER.match(cell) for cell in cells):
        return "r"
    return "l"


def _row(cells: Sequence[object]) -> str:
    if isinstance(cells[0], Heading):
        title = rf"\bfseries {escaped(cells[0])}"
        return rf"\addlinespace\multicolumn{{{len(cells)}}}{{l}}{{{title}}} \\"
    return " & ".join(map(escaped, cells)) + r" \\"


def _tabular(table: pd.DataFrame) -> str:
    alignments = "".join(_alignment(column) for _, column in table.items())
    lines = [rf"\begin{{tabular}}{{{alignments}}}", r"\toprule", _row(list(table)), r"\midrule"]
    lines += [_row(list(cells)) for cells in table.astype(object).values]
    lines += [r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def as_latex(tables: Sequence[pd.DataFrame]) -> str:
    """A `tabular` for each table, one below the other."""
    shown = [_tabular(table) for table in tables if len(table.columns)]
    return "% Needs \\usepackage{booktabs}.\n" + "\n\\bigskip\n".join(shown)
