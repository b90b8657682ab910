"""A notebook's parameters and output files."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import rmc_lib as rmc
from rmc_lib import notebook as nb
from rmc_lib.tools.contracts.user_file import read_mapping


@pytest.fixture
def contract(tmp_path):
    """Makes the pricing notebook's job, as if papermill had injected the keywords."""
    cells = json.loads((ROOT / "notebooks/tutorials/price_your_option.ipynb").read_bytes())["cells"]
    (source,) = ("".join(c["source"]) for c in cells if c["metadata"].get("tags") == ["parameters"])

    def make(**injected):
        cell = "# Parameters\n" + "".join(f"{name} = {v!r}\n" for name, v in injected.items())
        namespace = {"_ih": [source, cell]}
        exec(f"{source}\n{cell}", namespace)
        return nb.Job("item", namespace | {"output": tmp_path}, **nb.CONTRACT)

    return make


def test_contracts_from_parameters(contract):
    two = nb.make_problem(contract(spot="[36, 40]", payoff="max-call", dates="[0.5, 2]"))
    assert (two.dim, two.payoff, two.maturity) == (2, rmc.MaxCall(40), 2)
    assert nb.make_problem(contract(maturity=2, dates_per_year=50)).n_dates == 100
    heston = read_mapping(ROOT / "notebooks/contracts/heston_put.yaml")
    assert (
        nb.make_problem(contract(**heston)).model == nb.case("heston_put_low_feller").problem.model
    )
    with pytest.raises(ValueError, match="vol is a fraction"):
        nb.make_problem(contract(vol="20"))
    assert nb.make_problem(contract(vol="400%")).model.vol == 4


@pytest.mark.parametrize(
    ("injected", "words"),
    [
        ({"strke": 40}, "unknown parameter 'strke'; the nearest is 'strike'"),
        ({"model": "Heston"}, "Heston needs variance"),
        ({"model": "Heston", "vol": 0.3}, "Heston has no vol"),
        ({"variance": 0.04}, "GBM has no variance"),
        ({"dates": [1, 2], "maturity": 3}, "disagrees"),
        ({"dates_per_year": 12, "n_dates": 5}, "only one"),
    ],
)
def test_no_parameter_is_silently_dropped(contract, injected, words):
    with pytest.raises(ValueError, match=words):
        nb.make_problem(contract(**injected))


def test_a_job_writes_its_table_and_the_manifest(contract, tmp_path):
    contract(seed=7).save_table(pd.DataFrame({"value": [2.5, np.nan], "note": ["a|b", "c"]}))
    assert (tmp_path / "item.csv").read_text() == "value,note\n2.5,a|b\n,c\n"
    assert "| 2.5 | a\\|b |" in (tmp_path / "item.md").read_text()
    entry = json.loads((tmp_path / "manifest.json").read_text())["item"]
    assert (entry["parameters"]["seed"], entry["versions"]["numpy"]) == (7, np.__version__)


def test_a_pricing_notebook_need_not_offer_a_budget(tmp_path):
    settings = {"effort": 0.5, "n_paths": None, "width": None, "upper_bound": True, "greeks": True}
    namespace = settings | {"draw": False, "profile": "quick", "seed": 1, "output": tmp_path}
    assert nb.Job("item", namespace, **nb.SETTINGS).parameters["effort"] == 0.5


@pytest.mark.parametrize(("paper_runs", "replaces"), [(100, True), (10, False)])
def test_a_notebook_whose_paper_size_was_edited_keeps_the_stored_results(paper_runs, replaces):
    namespace = {"profile": "paper", "seed": 1}
    namespace |= dict.fromkeys(("output", "runs", "workers", "scheduler"))
    job = nb.Job("table_3_kernels", namespace, runs=(3, paper_runs))
    assert (job.folder.parent.name == "figures") == replaces
