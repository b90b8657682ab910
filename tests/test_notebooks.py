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
from rmc_lib.tools.commands.folding import unfolded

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


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_ends_with_its_meaning_and_folds_its_checks_away(path):
    cells = nbformat.read(path, 4).cells
    assert cells[-1].source.startswith("## What it means")
    for cell in unfolded(cells):
        assert not cell.source.startswith(("## Checks", "### Solution"))
        printed = "".join(output.get("text", "") for output in cell.get("outputs", []))
        assert not re.search("plus 4 standard errors|mean .*within|: True$", printed, re.MULTILINE)


def run_with(notebook, folder, **parameters):
    """The outputs as one text, and any error."""
    (path,) = ROOT.glob(f"notebooks/{notebook}*.ipynb")
    parameters["output"] = str(folder)
    done = execute(path.read_text("utf-8"), parameters, {"RMC_PROGRESS": "0"})
    return str([cell.get("outputs") for cell in nbformat.reads(done.notebook, 4).cells]), done.error


@pytest.mark.slow
def test_other_settings_get_no_verdict(tmp_path):
    outputs, error = run_with("figure_4", tmp_path, budget=300, n_fits=2)
    assert error is None
    assert "which has budget = 300" in outputs
    assert "reproduction.md" not in outputs


@pytest.mark.slow
def test_too_small_a_budget_is_refused_in_the_notebooks_own_terms(tmp_path):
    _, error = run_with("figure_4", tmp_path, budget=50)
    assert "a budget of 50 paths does not pay for one batch of 100" in error


@pytest.mark.slow
def test_start_here_agrees_with_the_library_on_small_batches_too(tmp_path):
    outputs, error = run_with("start_here", tmp_path, batch_size=10)
    assert error is None
    assert "decisions agree: True" in outputs


@pytest.mark.slow
def test_start_here_draws_the_same_plots_if_they_are_run_again_at_the_end(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "start_here.ipynb", 4)
    plots = [i for i, cell in enumerate(notebook.cells) if "plt.show()" in cell.source]
    notebook.cells += [nbformat.v4.new_code_cell(notebook.cells[i].source) for i in plots]
    done = execute(nbformat.writes(notebook), {"output": str(tmp_path)}, {"RMC_PROGRESS": "0"})
    drawn = [cell for cell in nbformat.reads(done.notebook, 4).cells if "plt.show()" in cell.source]
    pictures = [cell.outputs[0].data["image/png"] for cell in drawn]
    assert len(pictures) == 6
    assert pictures[:3] == pictures[3:]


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
    earned, truth = map(
        float, re.search(r"earns ([\d.]+) .*? price of ([\d.]+\d)", outputs).groups()
    )
    assert truth == pytest.approx(447.78, abs=0.02)
    assert 0.98 * truth < earned < truth
    assert "Against the paper" in notebook
    assert "Against the paper" not in outputs


@pytest.mark.slow
def test_an_altered_price_fails_nbval(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "figure_4_timing_value_over_time.ipynb", 4)
    notebook.cells[1].source += f"\noutput = {str(tmp_path)!r}"
    (output,) = (o for c in notebook.cells for o in c.get("outputs", []) if ", of the" in str(o))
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
