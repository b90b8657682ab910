"""Comparisons, their verdicts, and their text."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import rmc_lib as rmc
from rmc_lib import notebook as nb
from rmc_lib.tools.contracts.cases import case
from rmc_lib.tools.notebook.comparison import Row, compare
from rmc_lib.tools.notebook.tables import csv_table
from rmc_lib.tools.notebook.verdicts import against_full_size


def test_a_verdict_can_fail_on_either_side():
    texts = [nb.verdict(rmc.Estimate(value, 0.01), 10, 0.01) for value in (9.8, 9.9, 10.03, 10.1)]
    assert [text.split()[0] for text in texts] == ["MORE", "within", "within", "ABOVE"]


def test_a_mean_is_checked_against_its_own_full_size_mean():
    row = {"case": "put_1d", "method": "LHS", "N": 10, "M": 2, "repeatable": False, "settings": "a"}
    stored = pd.DataFrame([row | {"value": 2.0, "sd": 0.03, "runs": 100}])
    runs = [row | {"value": value, "sd": 9.0, "runs": 4} for value in (1.93, 1.95, 2.05, 2.07)]
    lines = against_full_size(pd.DataFrame([*runs, runs[1] | {"settings": "b"}]), stored)
    assert ["OFF" in line for line in lines[:4]] == [True, False, False, True]
    assert "within 0.0612 of 2.0000" in lines[1]
    assert "no full-size row" in lines[4]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, "simulations within 408 of 9,000; against the printed 2.02: reproduced"),
        ({"shortfall_pct": 1.5}, "shortfall 1.50 is OFF, and not within 0.41 of 1.00%"),
        ({"shortfall_pct": 1.1}, "the shortfall is NOT that of the fresh paths"),
        ({"simulations": 9500}, "simulations 9,500 is OFF"),
        ({"paper_value": 2.2}, "against the printed 2.2: lower"),
        ({"paper_value": 1.8}, "against the printed 1.8: higher"),
        # The limit is 0.0854 away, and four runs could stray by 0.0204.
        ({"paper_value": 2.09}, "too few runs to tell"),
        ({"paper_value": 2.09, "repeatable": True}, "against the printed 2.09: lower"),
        ({"paper_value": 2.08, "repeatable": True}, "against the printed 2.08: reproduced"),
    ],
)
def test_each_column_and_the_printed_value_are_checked(change, expected):
    row = {"case": "put_1d", "method": "LHS", "N": 10, "M": 2, "repeatable": False, "settings": "a"}
    row |= {"value": 2.0, "sd": 0.01, "shortfall_pct": 1.0, "shortfall_stderr_pct": 0.02}
    row |= {"simulations": 9000, "simulations_sd": 200, "test_stderr": 0.03}
    row |= {"fresh_value": 1.98, "true_price": 2.0}
    row |= {"paper_value": 2.02, "paper_stderr": 0.03}
    quick, stored = (pd.DataFrame([line]) for line in (row | change, row))
    (line,) = against_full_size(quick.assign(runs=4), stored.assign(runs=100))
    assert expected in line


def test_a_comparison_shows_the_printed_value_only_at_the_papers_settings():
    known = case("max_call_2d")
    methods = [rmc.LongstaffSchwartz(n_paths=n) for n in (50_000, 5000)]
    rows = [Row(known, "LSMC polynomial", method) for method in methods]
    table = compare(rows, runs=2, seed=1, n_test=5000, n_fresh=5000, table="table_4", workers=1)
    np.testing.assert_array_equal(table.paper_value, [7.93, np.nan])
    # The paper's test set is 20 times as large, and its 7.93 is rounded.
    squares = table.test_stderr[0] ** 2 / 20 + 0.018**2 / 100 + 0.01**2 / 12
    assert table.paper_stderr[0] == pytest.approx(squares**0.5)
    assert table.simulations.tolist() == [450_000, 45_000]
    assert (table.shortfall_pct > -4 * table.shortfall_stderr_pct).all()


def test_text_in_a_csv_stays_text():
    cells = ["=1+1", "@SUM(A1)", "-2+3", 'a,"b"\nc', -0.5, None]
    _, row = csv.reader(io.StringIO(csv_table(range(6), [cells])))
    assert row == ["'=1+1", "'@SUM(A1)", "'-2+3", 'a,"b"\nc', "-0.5", ""]
