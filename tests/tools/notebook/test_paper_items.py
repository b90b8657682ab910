"""The paper's items: varied contracts, the printed layout, and the worked numbers."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from scipy import stats

import rmc_lib as rmc
from rmc_lib import notebook as nb
from rmc_lib import plots
from rmc_lib.tools.notebook.printed import as_printed
from rmc_lib.tools.notebook.tables import as_markdown

TABLES = sorted(ROOT.glob("figures/paper/table_*.csv"))


@pytest.fixture
def job(tmp_path):
    namespace = {"profile": "quick", "seed": 1, "output": str(tmp_path), "runs": 2, "workers": 1}
    namespace |= {"scheduler": None, "n_test": 2000, "n_fresh": 2000}
    sizes = dict.fromkeys(("n_test", "n_fresh"), nb.path_count)
    return nb.PaperJob("table_4_max_call_dimensions", namespace, (2, 100), **sizes)


def cells(markdown):
    return [line[2:-2].split(" | ") for line in markdown.splitlines() if line]


def test_a_contract_is_the_papers_however_its_numbers_are_typed(job):
    put = rmc.Problem(rmc.GBM(40.0, 0.06, 0.2, 0.0), rmc.Put(40.0), 1.0, 25)
    assert job.case("put_1d", put) is nb.case("put_1d")
    assert not job.varied


def test_a_varied_contract_has_its_own_true_price_if_the_quadrature_reaches(job):
    known = nb.case("put_1d_otm")
    assert job.case("put_1d", known.problem).price == pytest.approx(known.price, abs=1e-4)
    assert job.varied


def test_a_varied_contract_is_not_compared_with_the_paper(job, capsys):
    paper = nb.case("max_call_2d")
    varied = job.case("max_call_2d", nb.case("max_call_2d_itm").problem)
    method = rmc.LongstaffSchwartz(rmc.Polynomial(3, tensor=True), 50_000)
    results = job.compare([nb.Row(case, "LSMC polynomial", method) for case in (paper, varied)])
    np.testing.assert_array_equal(results.paper_value, [7.93, np.nan])
    np.testing.assert_allclose(results.true_price, [8.0728, 21.3438], atol=1e-3)
    assert results.settings.nunique() == 2
    capsys.readouterr()
    job.check(results)
    job.show_verdict()
    assert capsys.readouterr().out == ""


def test_a_varied_contract_beyond_the_quadrature_is_measured_from_the_default_solver(job):
    model = rmc.GBM([90] * 5, 0.05, 0.2, 0.1)
    problem = rmc.Problem(model, rmc.MaxCall(100), 3, n_dates=1)
    varied = job.case("max_call_5d", problem)
    european = rmc.european(problem, 100_000)
    assert abs(varied.price - european.value) < 4 * np.hypot(varied.stderr, european.stderr)
    results = job.compare([nb.Row(varied, "LSMC cells", rmc.LongstaffSchwartz(n_paths=2000))])
    job.tabulate(results)
    assert "price by the default solver" in job.path(".md").read_text("utf-8")
    (ax,) = plots.shortfall_panels(results).axes
    assert "price by the default solver" in ax.get_title()


def test_results_that_were_stored_without_the_newer_columns_are_still_shown():
    old = pd.read_csv(TABLES[3]).drop(columns=["reference", "simulations_as_printed"])
    assert len(nb.side_by_side(old)) == len(old)
    assert len(plots.shortfall_against_simulations(old).axes) == 3


def test_a_case_that_the_table_does_not_print_is_shown_to_four_digits(job):
    row = nb.Row(nb.case("put_1d"), "LSMC", rmc.LongstaffSchwartz(n_paths=2000))
    job.tabulate(results := job.compare([row]))
    assert cells(job.path(".md").read_text("utf-8"))[-1][1] == f"{results.value[0]:.3f}"


@pytest.mark.parametrize("path", TABLES, ids=lambda path: path.stem[:7])
def test_a_stored_table_shows_its_stored_numbers(path):
    shown = as_markdown(as_printed(path.stem, pd.read_csv(path), pd.DataFrame()))
    assert shown == path.with_suffix(".md").read_text("utf-8")


def test_the_tables_have_the_papers_rows_columns_and_digits():
    first, _, third, fourth, _ = (cells(p.with_suffix(".md").read_text("utf-8")) for p in TABLES)
    assert first[0][:4] == ["Design/Batch Size", "M = 4", "M = 20", "M = 100"]
    assert first[6][:2] == ["Sequential ZC-SUR", "N/A"]
    assert first[6][4:] == ["N/A", "1.438 (0.003)", "1.450 (0.003)"]
    assert third[2][::3] == ["Matern-5/2", "1.452 (0.00243)"]
    assert fourth[0][:5] == ["Method", "V̂(0, X₀)", "(StDev.)", "#Sims", "All steps"]
    assert fourth[6][0] == "Krig + SUR, N = 6,000"
    assert fourth[6][6:9] == ["8.10 (0.024)", "1.44·10⁵", "10.8"]


@pytest.mark.parametrize("path", TABLES, ids=lambda path: path.stem[:7])
def test_the_account_counts_the_rows_that_are_reproduced(path):
    rows = pd.read_csv(path)
    error = np.sqrt(rows.test_stderr**2 + rows.paper_stderr**2 + rows.sd**2 / rows.runs)
    distance = (rows.value - rows.paper_value) / error
    counts = [sum(abs(distance) <= 2), sum(distance > 2), sum(distance < -2)]
    page = (ROOT / "docs" / "reproduction.md").read_text("utf-8")
    (line,) = (line for line in page.splitlines() if line.startswith(f"| [Table {path.stem[6]}]"))
    assert [int(cell) for cell in cells(line)[0][1:4]] == counts


def test_the_papers_points_have_error_bars():
    rows = pd.read_csv(TABLES[3]).iloc[:1]
    (bar,) = plots.shortfalls(rows).containers[1].lines[2][0].get_segments()
    ends = 7.93 + 1.96 * rows.paper_stderr[0] * np.array([1, -1])
    np.testing.assert_allclose(bar[:, 0], 100 * (1 - ends / 8.0728))


def test_a_figures_date_keeps_its_share_of_the_maturity():
    put = replace(nb.case("put_1d").problem, maturity=None, n_dates=None, dates=[1, 2, 3, 4, 5])
    assert [nb.exercise_date(put, None, share) for share in (0, 0.62, 1)] == [1, 3, 4]
    assert nb.exercise_date(put, 2, 0.6) == 2
    with pytest.raises(ValueError, match=r"2\.5"):
        nb.exercise_date(put, 2.5, 0.6)


def test_the_worked_scores_are_those_of_the_formula(capsys):
    method = rmc.Sequential(rmc.LHS(rmc.Box(25, 40)), rmc.Kriging(rmc.Matern32()), 12, 100)
    x = np.array([34, 36, 38])
    nb.print_first_step(nb.case("put_1d").problem, method, x, lengths=4, variance=2)
    lines = re.findall(r"^\(\d+\) +(.*)$", capsys.readouterr().out, re.MULTILINE)
    k, m, v, local, s, density, score = np.array([line.split() for line in lines], float).T

    def loss(sd):
        return sd * stats.norm.pdf(m / sd) - abs(m) * stats.norm.cdf(-abs(m) / sd)

    r = 3**0.5 * (x - 34) / 4
    law = stats.lognorm(0.2 * 0.96**0.5, scale=40 * np.exp(0.04 * 0.96)).pdf(x)
    np.testing.assert_allclose(k, 2 * (1 + r) * np.exp(-r), rtol=1e-3)
    np.testing.assert_allclose(density / density[0], law / law[0], rtol=2e-3)
    np.testing.assert_allclose(local, loss(v), rtol=1e-2)
    np.testing.assert_allclose(score, density * (loss(v) - loss(v * s / np.hypot(v, s))), rtol=1e-2)


@pytest.mark.parametrize(
    ("value", "truth", "words"),
    [
        (1.98, 2.0, "1% below the true price of 2"),
        (2.1, 2.0, "5% above the true price of 2"),
        (-2.1, -2.0, "5% below the true price of -2"),
        (1.999, 2.0, "within two standard errors of the true price of 2"),
        (0.5, 0.0, "0.5 away from the true price of 0"),
    ],
)
def test_a_price_is_put_beside_the_truth_in_words(value, truth, words):
    assert nb.beside_truth(rmc.Estimate(value, 0.001), truth).endswith(f"which is {words}")
