"""Real papermill runs, on a notebook so small that only the machinery takes time."""

import json
import os
import re
import shutil
import subprocess
import sys

import nbformat
import pandas as pd
import pytest
from helpers import ROOT
from nbformat import v4

import rmc_lib as rmc
from rmc_lib.tools.commands import execute as running
from rmc_lib.tools.commands import sweep
from rmc_lib.tools.commands.cli import main
from rmc_lib.tools.commands.execute import Executed
from rmc_lib.tools.commands.report import report
from rmc_lib.tools.commands.sweep import read_plan

BODY = """
from pathlib import Path
Path(output, "result.csv").write_text(f"value\\n{12 / float(x)}\\n")
Path(output, "label.txt").write_text(label)
"""
TEXT = '=HYPERLINK("x") <script>alert(1)</script> $(touch made) ../{x} "\'\\'


@pytest.fixture
def sweep_file(tmp_path, monkeypatch):
    first = v4.new_code_cell("x = 1\nlabel = ''\noutput = None", metadata={"tags": ["parameters"]})
    metadata = {"kernelspec": {"name": "python3", "language": "python", "display_name": "Python"}}
    notebook = v4.new_notebook(cells=[first, v4.new_code_cell(BODY)], metadata=metadata)
    nbformat.write(notebook, tmp_path / "divide.ipynb")
    monkeypatch.chdir(tmp_path)

    def write(text):
        (path := tmp_path / "my sweep.yaml").write_text(f"notebook: divide\n{text}", "utf-16")
        return path

    return write


@pytest.mark.slow
def test_a_failed_point_keeps_the_others_and_text_stays_text(sweep_file, tmp_path, capsys):
    path = sweep_file(f"grid:\n  x: [2, 0, 4e0]\n  label: [{json.dumps(TEXT)}]\n")
    folder = tmp_path / "figures" / "sweeps" / "<b>"
    arguments = ["sweep", str(path), "--output", str(folder)]
    assert main(arguments) == 1
    assert "FAILED: ZeroDivisionError" in capsys.readouterr().out
    table = pd.read_csv(folder / "results.csv")
    assert table.x.tolist() == [2, 0, 4]
    assert table.value.fillna(-1).tolist() == [6, -1, 3]
    assert table.error.notna().tolist() == [False, True, False]
    assert set(table.label) == {f"'{TEXT}"}
    assert (folder / "points" / "0001" / "label.txt").read_text() == TEXT
    assert (folder / "plot.png").exists()
    assert sorted(os.listdir(tmp_path)) == ["divide.ipynb", "figures", "my sweep.yaml"]

    page = report(tmp_path / "figures", "quick").read_text("utf-8")
    assert "&lt;script&gt;alert(1)" in page
    assert "<script>alert(1)" not in page
    assert "Sweep: &lt;b&gt;" in page

    sweep_file(f"grid:\n  x: [2, 3, 4e0]\n  label: [{json.dumps(TEXT)}]\n")
    assert main(arguments) == 0
    assert "3 points, 1 to run" in capsys.readouterr().out
    assert pd.read_csv(folder / "results.csv").value.tolist() == [6, 4, 3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("grid:\n  lable: [a]", "unknown parameter 'lable'; the nearest is 'label'"),
        ("grid:\n  'import os; x': [1]", "unknown parameter"),
        ("gird:\n  x: [1]", "the nearest is 'grid'"),
        ("parameters:\n  x: 1", "needs a grid"),
        ("grid: [1, 2]", "indented"),
        ("grid:\n  x: []", "distinct values"),
        ("grid:\n  x: [0.5, 50%]", "distinct values"),
        ("grid:\n  x: [1]\nparameters:\n  x: 2", "both"),
        ("grid:\n  output: [a, b]", "sets each point's output"),
        ("grid:\n  x: [1]\nplot:\n  eror: x", "the nearest is 'error'"),
        (f"grid:\n  x: {list(range(101))}\n  label: {list(range(100))}", "limit of 10,000"),
    ],
)
def test_a_faulty_sweep_is_refused_before_it_runs(sweep_file, text, words, tmp_path, capsys):
    assert main(["sweep", str(sweep_file(text)), "--output", str(tmp_path / "out")]) == 1
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_report_is_self_contained(tmp_path):
    (folder := tmp_path / "quick" / "notebooks").mkdir(parents=True)
    for path in ROOT.glob("notebooks/**/[!.]*.ipynb"):
        shutil.copy(path, folder)
    page = report(tmp_path, "quick").read_text("utf-8")
    # One notebook prints its table's LaTeX, which is meant to stay as it is.
    page = re.sub(r"(?s)\\begin\{tabular\}.*?\\end\{tabular\}", "", page)
    assert not re.search(r'<script|<link|src="(?!data:)|\$|\\(big|frac|sqrt|math)', page)
    assert page.count("<math") > 50
    links = re.findall(r'href="#(part-\d+)"', page)
    assert links == re.findall(r'<h1 id="(.*?)"', page)
    assert len(links) == len(list(folder.iterdir()))


@pytest.mark.slow
def test_make_price_reports_a_mistake_before_jupyter_loads(tmp_path):
    (path := tmp_path / "put.yaml").write_text("strke: 40")
    script = "import sys; sys.modules['nbformat'] = None\n"
    script += "from rmc_lib.tools.commands.cli import main; sys.exit(main(write_files=True))"
    done = subprocess.run([sys.executable, "-c", script, "price", path], capture_output=True)
    assert done.stderr.startswith(b"error: unknown parameter 'strke'")


def test_the_shipped_sweeps_are_valid():
    sizes = {
        path.stem: len(read_plan(path).points) for path in ROOT.glob("notebooks/sweeps/*.yaml")
    }
    assert sizes == {"batch_size": 6, "longstaff_schwartz_puts": 20, "tiny": 2, "vol": 4}


@pytest.mark.slow
def test_a_contract_file_gives_a_price_and_a_policy(tmp_path):
    (path := tmp_path / "put.yaml").write_text(
        "spot: 40\nvol: 0.2\npayoff: Put\nstrike: 40\n"
        "maturity: 0.3\nn_dates: 3\nrate: 6%\nn_paths: 1e5"
    )
    assert main(["price", str(path), "--output", str(tmp_path / "my {put}")]) == 0
    result = json.loads((tmp_path / "my {put}" / "price_your_option.json").read_text())
    assert abs(result["price"]["value"] - 1.4388) < 4 * result["price"]["stderr"] + 5e-5
    policy = rmc.load(tmp_path / "my {put}" / "price_your_option.npz")
    assert policy.price(100_000, seed=1).value == result["price"]["value"]


def test_a_redirected_log_gets_no_progress_bars(tmp_path, monkeypatch):
    seen = {}

    def execute(notebook, parameters, environment):
        seen.update(environment)
        return Executed(notebook, None)

    (tmp_path / "notebooks").symlink_to(ROOT / "notebooks")
    monkeypatch.delenv("RMC_PROGRESS")
    monkeypatch.setattr(running, "execute", execute)
    monkeypatch.setattr(running, "project_root", lambda: tmp_path)
    assert main(["run", "figure_2"]) == 0
    assert seen == {"RMC_PROGRESS": "0"}


@pytest.mark.parametrize(("column", "lines"), [("seconds", 2), ("paper_value", 1)])
def test_a_column_called_name_starts_a_line_unless_it_is_the_papers(
    column, lines, tmp_path, monkeypatch
):
    drawn = []
    monkeypatch.setattr(sweep.Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    table = pd.DataFrame({"x": [1, 2, 3, 4], "name": list("aabb"), column: 1.0, "value": 2.0})
    sweep._draw(sweep.Plan("", {}, {"x": [1, 2, 3, 4]}, {}), table, tmp_path / "plot.png")
    assert len(drawn[0].axes[0].containers) == lines
