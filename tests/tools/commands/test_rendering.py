"""Formulas and folded sections, as the report and the site show them."""

import html
import re

import pytest
from nbformat import v4

from rmc_lib.tools.commands.folding import folded_titles, unfolded
from rmc_lib.tools.commands.mathml import as_mathml


@pytest.mark.parametrize(
    ("formula", "shown"),
    [
        (r"\arg\min x", "argminx"),
        (r"\mathcal K", "\N{MATHEMATICAL SCRIPT CAPITAL K}"),
        (r"\mathcal L", "\N{SCRIPT CAPITAL L}"),
        (r"\mathfrak C", "\N{BLACK-LETTER CAPITAL C}"),
        (r"\mathbb R", "\N{DOUBLE-STRUCK CAPITAL R}"),
        (r"\mathbf x", "\N{MATHEMATICAL BOLD SMALL X}"),
    ],
)
def test_a_formula_shows_the_right_characters(formula, shown):
    assert html.unescape(re.sub("<.*?>", "", as_mathml(formula, block=True))) == shown


def test_a_folded_section_ends_at_the_next_heading_of_its_depth():
    folded = {"jp-MarkdownHeadingCollapsed": True}
    cells = [
        v4.new_markdown_cell("# Title"),
        v4.new_markdown_cell("## Checks\n\nWords", metadata=folded),
        v4.new_code_cell("# A comment"),
        v4.new_markdown_cell("### Within"),
        v4.new_markdown_cell("## Meaning"),
        v4.new_code_cell("x"),
    ]
    assert folded_titles(cells) == ["Checks"]
    assert [cell.source for cell in unfolded(cells)] == ["# Title", "## Meaning", "x"]
