"""What commit 3f7df83 offered, which every later release must. Never rewrite its record."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import ROOT, assert_earns
from released.interface import notebook_parameters, signatures

RECORD = json.loads(Path(__file__).with_name("3f7df83.json").read_text())


def test_every_released_call_still_binds():
    today = signatures()
    for name, before in RECORD["signatures"].items():
        now = {p[0]: p for p in today[name]}
        for position, (parameter, kind, default) in enumerate(before):
            assert now[parameter][1] in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert default in ("required", now[parameter][2]), (name, parameter)
            assert kind == "KEYWORD_ONLY" or list(now)[position] == parameter, (name, parameter)
        added = now.keys() - {p[0] for p in before}
        assert all(now[p][2] != "required" or "VAR" in now[p][1] for p in added), name


def test_every_released_notebook_parameter_remains():
    today = notebook_parameters(ROOT)
    for name, before in RECORD["notebooks"].items():
        assert set(before) <= set(today[name]), name


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_every_released_make_target_remains():
    command = ["make", "-n", "ACTIVE=1", *RECORD["targets"]]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", RECORD["examples"])
def test_the_released_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    exec(RECORD["examples"][page], namespace)
    bound = namespace["policy"].upper_bound(n_outer=200, n_paths=50_000)
    assert_earns(bound.lower, 8.0728 if page == "README.md" else bound.value, 0.002)
