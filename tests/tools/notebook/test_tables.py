"""Comparisons, their verdicts, and their text."""

import csv
import io

import numpy as np
import pandas as pd

import rmc_lib as rmc
from rmc_lib import notebook as nb
from rmc_lib.tools.contracts.cases import case
from rmc_lib.tools.notebook.comparison import Row, compare
from rmc_lib.tools.notebook.tables import against_full_size, csv_table


def test_a_verdict_can_fail_on_either_side():
    texts = [nb.verdict(rmc.Estimate(value, 0.01), 10, 0.01) for value in (9.8, 9.9, 10.03, 10.1)]
    assert [text.split()[0] for text in texts] == ["MORE", "within", "within", "ABOVE"]


def test_a_mean_is_checked_against_its_own_full_size_mean():
    row = {"case": "put_1d", "method": "LHS", "N": 10, "M": 2, "repeatable": False, "settings": "a"}
    stored = pd.DataFrame([row | {"value": 2.0, "sd": 0.03, "runs": 100}])
    runs = [row | {"value": value, "sd": 9.0, "runs": 4} for value in (1.93, 1.95, 2.05, 2.07)]
    lines = against_full_size(pd.DataFrame([*runs, runs[1] | {"settings": "b"}]), stored)
    assert ["OFF" in line for line in lines[:4]] == [True, False, False, True]
    assert "within 0.0612 (4 standard errors)" in lines[1]
    assert "no full-size row" in lines[4]


def test_a_comparison_shows_the_printed_value_only_at_the_papers_settings():
    known = case("max_call_2d")
    methods = [rmc.LongstaffSchwartz(n_paths=n) for n in (50_000, 5000)]
    rows = [Row(known, "LSMC polynomial", method) for method in methods]
    table = compare(rows, runs=2, seed=1, n_test=5000, n_fresh=5000, table="table_4", workers=1)
    np.testing.assert_array_equal(table.paper_value, [7.93, np.nan])
    assert table.simulations.tolist() == [450_000, 45_000]
    assert (table.shortfall_pct > -4 * table.shortfall_stderr_pct).all()


def test_text_in_a_csv_stays_text():
    cells = ["=1+1", "@SUM(A1)", "-2+3", 'a,"b"\nc', -0.5, None]
    _, row = csv.reader(io.StringIO(csv_table(range(6), [cells])))
    assert row == ["'=1+1", "'@SUM(A1)", "'-2+3", 'a,"b"\nc', "-0.5", ""]
