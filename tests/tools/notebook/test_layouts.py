"""Tables laid out for reading."""

import re

import nbformat
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

from rmc_lib import notebook as nb
from rmc_lib.tools.commands.folding import unfolded

STORED = ROOT / "figures" / "paper"


def test_a_cell_joins_columns_and_is_empty_where_a_number_is_missing():
    results = pd.DataFrame(
        {"name": ["{a}", "b"], "value": [2.30871, 8.0], "stderr": [0.00123, np.nan], "none": np.nan}
    )
    columns = {"Name": "{name}", "Value": "{value:.3f} ± {stderr:.3f}", "Empty": "{none:.1f}"}
    table = nb.formatted(results, columns)
    assert table.to_dict("list") == {"Name": ["{a}", "b"], "Value": ["2.309 ± 0.001", ""]}


def test_a_misspelt_column_is_named():
    with pytest.raises(ValueError, match="unknown column 'valeu'; the nearest is 'value'"):
        nb.formatted(pd.DataFrame({"value": [1.0]}), {"Value": "{valeu:.2f}"})


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        (
            (95.630012, 2.4e-5, 95.62988, 95.63007, 2e-4),
            ["95.630012 ± 0.000024", "95.62988 to 95.63007", "0.00020%"],
        ),
        ((875.373, 2.074, 871.309, 934.219, 7.187), ["875.4 ± 2.1", "871 to 934", "7.2%"]),
        ((0.0, 0.0, 0.0, 0.0, np.nan), ["0 ± 0", "0 to 0"]),
    ],
)
def test_a_gallery_row_has_as_many_digits_as_its_errors_justify(numbers, expected):
    row = dict(zip(("value", "stderr", "low", "high", "width_pct"), numbers, strict=True))
    row |= {"case": "Bond", "fit_seconds": 0.8, "bound_seconds": 4, "theirs": 95.63}
    table = nb.gallery_table(pd.DataFrame([row]), {"Published": "{theirs:.3f}"})
    assert table.iloc[0].tolist() == ["Bond", *expected, "95.630", "0.8", "4.0"]


def test_a_comparison_shows_the_papers_numbers_only_where_it_has_them():
    ours = nb.side_by_side(pd.read_csv(STORED / "emulators_compared.csv"))
    assert not [heading for heading in ours if "aper" in heading or "test set" in heading]
    assert ours.loc[1, ["Contract", "N", "True price"]].tolist() == ["Put", "3,000", "2.3087"]

    table_4 = nb.side_by_side(pd.read_csv(STORED / "table_4_max_call_dimensions.csv"))
    assert table_4.loc[1, ["Paper's value", "Paper's simulations"]].tolist() == ["7.93", "360,000"]
    assert "Value on fresh paths" not in table_4


def tables_that_readers_see():
    for path in sorted(STORED.glob("*.md")):
        yield path.name, path.read_text("utf-8")
    for path in sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("notebooks/[!.]*/*.ipynb")]):
        for cell in unfolded(nbformat.read(path, 4).cells):
            for output in cell.get("outputs", []):
                text = output.get("data", {}).get("text/markdown", "")
                if "| --- |" in text:
                    yield path.name, text


def test_no_table_shows_a_variables_name_an_exponent_or_a_nan():
    tables = list(tables_that_readers_see())
    assert len(tables) > 50
    raw = re.compile(r"\A\|[^\n]*[a-z]_[a-z]|\| stderr |\de-\d|\| nan ", re.IGNORECASE)
    assert [name for name, text in tables if raw.search(text)] == []
