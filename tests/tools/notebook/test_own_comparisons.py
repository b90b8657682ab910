"""A comparison on contracts of one's own: its reference, its tuning and its LaTeX."""

import shutil
import subprocess
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Flat, black_scholes_put, put
from pylatexenc.latex2text import LatexNodes2Text
from scipy.stats import ttest_rel

import rmc_lib as rmc
from rmc_lib import notebook as nb
from rmc_lib import plots
from rmc_lib.tools.notebook.latex import escaped

SHORT = put(n_dates=4)
AWKWARD = [r"50% & $1_a^b #2 {c} \input{x} ~", "[a] *b", "a|b <c>", "λ é", "--", "$\\nonsense{$"]


@pytest.fixture
def job(tmp_path):
    settings = {"profile": "quick", "seed": 1, "output": str(tmp_path), "n_fresh": 2000}
    return nb.Job("own", settings | {"runs": 3, "workers": 1, "scheduler": None}, runs=(3, 9))


def polynomial(degree):
    return rmc.LongstaffSchwartz(rmc.Polynomial(degree), 2000)


def test_the_reference_is_given_or_by_quadrature_or_by_the_default_solver(job):
    european = rmc.Problem(rmc.GBM([40] * 5, 0.06, 0.2, corr=1), rmc.Put(40), 1, 1)
    cases = [nb.Case("A", SHORT, 2.3), nb.Case("B", put(n_dates=1)), nb.Case("C", european)]
    truth = black_scholes_put(40, 40, 0.06, 0.2, 1)
    assert [case.reference for case in cases] == ["given", "quadrature", "default solver"]
    assert cases[1].price == pytest.approx(truth, abs=1e-4)
    assert abs(cases[2].price - truth) < 4 * cases[2].stderr
    results = job.compare([nb.Row(case, "Cubic", polynomial(3)) for case in cases])
    assert results.shortfall_pct.notna().all()
    assert results.shortfall_stderr_pct[2] > 100 * results.fresh_stderr[2] / cases[2].price
    assert nb.side_by_side(results)["From"].tolist() == [case.reference for case in cases]


def test_mistaken_cases_are_refused(job):
    with pytest.raises(TypeError, match="title"):
        nb.Case(SHORT, "Put")
    with pytest.raises(ValueError, match="price"):
        nb.Case("Put", SHORT, float("nan"))
    with pytest.raises(TypeError, match=r"nb\.Case"):
        nb.Row(SHORT, "Cubic", polynomial(3))
    twins = [nb.Case("Put", problem, 2.0) for problem in (SHORT, replace(SHORT, rights=2))]
    with pytest.raises(ValueError, match="its own title"):
        job.compare([nb.Row(case, "Cubic", polynomial(3)) for case in twins])


def test_tuning_picks_the_best_on_seeds_that_are_never_reported(job):
    seeds = []

    class Noting(rmc.LongstaffSchwartz):
        def start(self, problem, seed):
            seeds.append(seed)
            return super().start(problem, seed)

    case = nb.Case("Put", SHORT)
    emulators = [Flat(100.0), rmc.Polynomial(3), Flat(0.0)]
    group = [nb.Row(case, "Least squares", Noting(emulator, 2000)) for emulator in emulators]
    (best,) = job.tune([group])
    assert best is group[1]
    tuning = set(seeds)
    seeds.clear()
    job.compare([best])
    assert len(tuning) == len(set(seeds) - tuning) == 3


@pytest.mark.parametrize("gain", [-0.05, 0.002, 0.05])
def test_verdicts_follow_the_paired_t_test(gain):
    rng = np.random.default_rng(0)
    base = rng.normal(8, 0.5, 10)
    other = base + rng.normal(gain, 0.02, 10)
    results = pd.DataFrame({"method": ["old", "new"], "simulations": [10, 15]})
    results = results.assign(case="c", heading="C", runs=10, true_price=8.0)
    results["run_values"] = [" ".join(map(str, values)) for values in (base, other)]
    (line,) = nb.against(results, "old").itertuples()
    test = ttest_rel(other, base)
    assert line.gain_pct / line.stderr_pct == pytest.approx(test.statistic)
    expected = "no clear difference" if test.pvalue > 0.05 else ["worse", "better"][gain > 0]
    assert (line.verdict, line.simulations) == (expected, 1.5)


@pytest.mark.parametrize("text", [r"50% & $1_a #2 \input", "[a] *b", "a<b", "λ é"])
def test_text_stays_text_in_latex(text):
    assert LatexNodes2Text().latex_to_text(escaped(text)) == text


def test_own_titles_stay_text_in_plots(job):
    results = job.compare([nb.Row(nb.Case(AWKWARD[-1], SHORT), AWKWARD[-1], polynomial(3))])
    for draw in (plots.shortfall_panels, plots.shortfall_against_simulations):
        figure = draw(results)
        figure.canvas.draw()
        assert "nonsense" in figure.axes[0].get_title()
        plt.close(figure)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_tables_compile(job, tmp_path):
    job.save_table(pd.DataFrame({"name_1": AWKWARD, "value, %": -1.5}))
    stored = pd.read_csv(ROOT / "figures/paper/table_1_designs_basket_put.csv")
    paper = nb.PaperJob("table_1", {"profile": "quick", "seed": 1, "output": str(tmp_path)})
    paper.tabulate(stored)
    body = r"\usepackage{booktabs}\begin{document}\input{own}\par\input{table_1}\end{document}"
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}" + body)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
