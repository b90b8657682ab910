"""What each release's manual offered, which every later one must.

A name leaves a record only with its step in CHANGELOG.md. Numbers are never rewritten.
"""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from released.interface import notebook_parameters, signatures
from released.spread import PAPER, essentials

import rmc_lib as rmc
from rmc_lib.tools.contracts.contract import read_contract

RECORDS = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")}
each_release = pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)
# Defaults that are smaller for a contract with levels.
FOLLOW_THE_PROBLEM = {
    ("rmc_lib.Policy.upper_bound", "n_paths"),
    ("rmc_lib.notebook.quote", "n_paths"),
}
# Defaults that became None, so that leaving the argument out differs from stating it.
MUST_BE_STATED = {
    ("rmc_lib.KnockIn", "hit"),
    ("rmc_lib.KnockOut", "hit"),
    ("rmc_lib.american", "first"),
}
# What each target must go on running.
RECIPES = {
    "help": "make figures",
    "figures": "run notebooks/table_5",
    "gallery": "run notebooks/gallery/swing_put",
    "test": "--nbval",
    "lint": "ruff check",
    "lab": "jupyterlab",
    "report": "commands report",
    "price": "-- price",
    "sweep": "-- sweep",
    "bench": "-m benchmarks",
    "mutants": "-m mutation",
    "notebooks": "nbconvert",
    "install": "pip install",
}


@each_release
def test_every_released_call_still_binds(record):
    today = signatures()
    for name, before in record["signatures"].items():
        now = {p[0]: p for p in today[name]}
        for position, (parameter, kind, default) in enumerate(before):
            assert now[parameter][1] in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            derived = (name, parameter) in FOLLOW_THE_PROBLEM | MUST_BE_STATED
            assert derived or default in ("required", now[parameter][2]), (name, parameter)
            assert kind == "KEYWORD_ONLY" or list(now)[position] == parameter, (name, parameter)
        added = now.keys() - {p[0] for p in before}
        assert all(now[p][2] != "required" or "VAR" in now[p][1] for p in added), name


@each_release
def test_every_released_notebook_parameter_remains(record):
    today = notebook_parameters(ROOT)
    for name, before in record["notebooks"].items():
        assert set(before) <= set(today[name]), name


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@each_release
@pytest.mark.quick_cases(1)
def test_every_released_make_target_still_does_its_work(record):
    for target in record["targets"]:
        command = ["make", "--dry-run", "--always-make", "ACTIVE=0", target]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
        running = RECIPES.get(target) or "commands run notebooks/"
        assert running in done.stdout and (target in RECIPES or target in done.stdout), target


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("release", ["ef25007", "a4bee3d"])
def test_the_released_contract_files_are_read(release, tmp_path):
    for name, text in RECORDS[release]["contracts"].items():
        (tmp_path / name).write_text(text)
        assert not read_contract(tmp_path / name).assumed


def without_todays_prints(code, page):
    """Less the lines that only print, and that still stand on the page: its own test runs those."""
    today = set((ROOT / page).read_text("utf-8").splitlines())
    repeated = {line for line in today if line.startswith("print(")}
    whole = {line for line in repeated if line.count("(") == line.count(")")}
    return "\n".join(line for line in code.splitlines() if line not in whole)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "page"), [(r, page) for r in sorted(RECORDS) for page in RECORDS[r]["examples"]]
)
def test_the_released_examples_run(release, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    exec(without_todays_prints(RECORDS[release]["examples"][page], page), namespace)
    policy = namespace["policy"]
    bound = policy.upper_bound(n_paths=50_000, n_outer=200)
    assert bound.gap.value < 0.002 * bound.value


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_methods_keep_their_numbers(name):
    """Up to the rounding that differs between processors. The release left pools uncounted."""
    found = essentials(rmc.solve(*PAPER[name], seed=1))
    released = dict(RECORDS["a4bee3d"]["numbers"][name])
    if name in ("probabilistic", "pooled_sites"):
        assert found["simulations"] > released.pop("simulations")
    for question, recorded in released.items():
        np.testing.assert_allclose(found[question], recorded, 1e-7, 1e-7, err_msg=question)
