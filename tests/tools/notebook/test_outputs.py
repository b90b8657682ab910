"""Where a job's files go, and that users' text stays text in them."""

import json

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from helpers import put
from nbconvert.filters import markdown2html
from nbformat import v4, writes

from rmc_lib import notebook as nb
from rmc_lib.tools.commands.sweep import Plan
from rmc_lib.tools.notebook import job


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Saves a table as a notebook of the paper does, in a project with one stored result."""
    monkeypatch.setattr(job, "project_root", lambda: tmp_path)

    def run(problem=None, **changed):
        parameters = {"profile": "paper", "seed": 1, "output": None, "vol": 0.2, "size": None}
        own = nb.PaperJob("item", parameters | changed, vol=nb.positive, size=nb.optional(nb.count))
        own.default("size", 3, 100)
        own.case("put_1d", problem or put())
        own.save_table(pd.DataFrame([changed | {"value": 1}]))
        return own.folder.relative_to(tmp_path).as_posix()

    assert run() == "figures/paper"
    return run


@pytest.mark.parametrize(
    "changed", [{"vol": 0.3}, {"seed": 2}, {"size": 5}, {"problem": put(vol=0.3)}]
)
def test_other_settings_never_replace_the_stored_results(run, changed, tmp_path, capsys):
    before = {path: path.read_bytes() for path in (tmp_path / "figures/paper").iterdir()}
    assert run(**changed) == "figures/varied/paper"
    assert "figures/varied/paper" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in before} == before
    assert "item" in json.loads((tmp_path / "figures/varied/paper/manifest.json").read_text())


def test_the_papers_own_settings_are_stored_again(run):
    assert run(vol="20%", size=100) == "figures/paper"
    assert run(profile="quick") == "figures/quick"
    assert run(put(vol=0.3), profile="quick") == "figures/varied/quick"


@pytest.mark.parametrize("text", ["40*S*0", "1 # <b>", "_a_ $1$ `b`", "[a](b)", "a|b", "&lt;"])
def test_text_stays_text_in_markdown(text, tmp_path):
    own = nb.Job("item", {"profile": "quick", "seed": 1, "output": str(tmp_path)})
    own.save_table(pd.DataFrame({"formula": [text]}))
    page = markdown2html((tmp_path / "item.md").read_text("utf-8"))
    assert BeautifulSoup(page, "html.parser").td.text == text


def test_a_sweeps_labels_stay_as_they_were_typed():
    cell = v4.new_code_cell('label = "a"\ncode = None\nspot = 1', metadata={"tags": ["parameters"]})
    grid = {"label": ["1.10"], "code": ["007"], "spot": ["4e1"]}
    plan = Plan(writes(v4.new_notebook(cells=[cell])), {}, grid, {})
    assert plan.labels == [{"label": "1.10", "code": "007", "spot": 40}]


def test_usual_parameters_are_read_by_their_names(tmp_path):
    typed = {"profile": "quick", "seed": "1", "output": str(tmp_path)}
    typed |= {"vol": "20%", "n_paths": "1e5", "budget": "lots"}
    with pytest.raises(ValueError, match="budget"):
        nb.Job("item", dict(typed))
    nb.Job("item", typed, budget=nb.one_of("lots"))
    assert (typed["vol"], typed["n_paths"], typed["budget"]) == (0.2, 100_000, "lots")
