"""Files written in format version 5, which every later release must open. Never rewrite them."""

import json
from pathlib import Path

import pytest
from helpers import assert_earns

import rmc_lib as rmc

FOLDER = Path(__file__).parent / "policy_files" / "version_5"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_version_5_file_keeps_its_control_variate(name):
    """With either new field lost, the same paths would give another price and a larger error."""
    expected, policy = EXPECTED[name], rmc.load(FOLDER / f"{name}.npz")
    assert repr(policy.problem) == expected["problem"]
    actions = policy.action(policy.problem.dates[0], expected["states"], warn=False)
    assert actions.tolist() == expected["action"]
    price = policy.price(20_000, seed=1)
    assert_earns(price, expected["price"])
    assert price.stderr == pytest.approx(expected["stderr"], rel=0.1)
