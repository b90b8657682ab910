"""The notebooks as files, and the checks around them. The Makefile runs nbval itself."""

import re
import shutil
import subprocess
import sys

import nbformat
import papermill
import pytest
from helpers import ROOT

from rmc_lib.tools.commands.execute import execute, parameter_names

NOTEBOOKS = sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("notebooks/[!.]*/*.ipynb")])


def run(*arguments, folder):
    return subprocess.run(
        [sys.executable, "-m", *arguments], cwd=folder, capture_output=True, text=True
    )


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_executed_checked_and_parameterised(path):
    text = path.read_text("utf-8")
    code = [cell for cell in nbformat.reads(text, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert list(papermill.inspect_notebook(str(path))) == parameter_names(text) != []
    checked = [cell for cell in code if "nbval-ignore-output" not in cell.metadata.get("tags", [])]
    printed = "".join(output.get("text", "") for cell in checked for output in cell.outputs)
    assert re.search(r"\d\.\d\d", printed)
    assert not re.search("False$|MORE|ABOVE|OFF|no full-size", printed, re.MULTILINE)
    assert "stderr" not in [output.get("name") for cell in code for output in cell.outputs]


@pytest.mark.parametrize(
    "item", [*(f"figure_{k}" for k in range(1, 7)), *(f"table_{k}" for k in "124")]
)
def test_an_item_of_the_paper_takes_its_contract_as_parameters(item):
    (path,) = ROOT.glob(f"notebooks/{item}_*.ipynb")
    terms = {"spot", "strike", "rate", "vol", "dividend", "maturity", "n_dates"}
    assert terms <= set(parameter_names(path.read_text("utf-8")))


@pytest.mark.slow
def test_a_varied_contract_gets_its_own_true_price_and_no_verdict(tmp_path):
    # Longstaff and Schwartz's put with a spot of 36 and 50 dates, in cents and in half the time.
    terms = {"spot": 3600, "strike": 4000, "rate": 0.12, "vol": 0.2 * 2**0.5, "maturity": 0.5}
    terms |= {"n_dates": 50, "lengths": 400, "variance": 1e4, "output": str(tmp_path)}
    notebook = (ROOT / "notebooks" / "figure_4_timing_value_over_time.ipynb").read_text("utf-8")
    done = execute(notebook, terms, {"RMC_PROGRESS": "0"})
    assert done.error is None
    outputs = str([cell.get("outputs") for cell in nbformat.reads(done.notebook, 4).cells])
    earned, truth = map(float, re.search(r"earns ([\d.]+) .*? true ([\d.]+\d)", outputs).groups())
    assert truth == pytest.approx(447.78, abs=0.02)
    assert 0.98 * truth < earned < truth
    assert "Against the paper" in notebook
    assert "Against the paper" not in outputs


@pytest.mark.slow
def test_an_altered_price_fails_nbval(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "figure_4_timing_value_over_time.ipynb", 4)
    notebook.cells[1].source += f"\noutput = {str(tmp_path)!r}"
    (output,) = (o for c in notebook.cells for o in c.get("outputs", []) if "earns" in str(o))
    output.text = output.text.replace("earns 2.2", "earns 2.3")
    nbformat.write(notebook, tmp_path / "altered.ipynb")
    shutil.copy(ROOT / "notebooks" / "conftest.py", tmp_path)
    done = run("pytest", "--nbval", "--nbval-current-env", "altered.ipynb", folder=tmp_path)
    assert done.returncode == 1
    others = sum(cell.cell_type == "code" for cell in notebook.cells) - 1
    assert f" 1 failed, {others} passed" in done.stdout
    assert "earns 2.3" in done.stdout


@pytest.mark.slow
def test_a_misspelt_parameter_fails_before_computing(tmp_path):
    notebook = ROOT / "notebooks" / "tutorials" / "price_your_option.ipynb"
    arguments = ["-p", "n_pahts", "1000", "-p", "output", "results"]
    done = run("papermill", str(notebook), "out.ipynb", *arguments, folder=tmp_path)
    assert done.returncode != 0
    assert "unknown parameter 'n_pahts'; the nearest is 'n_paths'" in done.stderr
    assert not (tmp_path / "results").exists()
