"""Files written in format version 4, which every later release must open. Never rewrite them."""

import json
from pathlib import Path

import pytest
from helpers import assert_earns

import rmc_lib as rmc

FOLDER = Path(__file__).parent / "policy_files" / "version_4"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_version_4_file_opens_whole(name):
    expected, policy = EXPECTED[name], rmc.load(FOLDER / f"{name}.npz")
    assert repr(policy.problem) == expected["problem"]
    actions = policy.action(policy.problem.dates[0], expected["states"], warn=False)
    assert actions.tolist() == expected["action"]
    price = policy.price(20_000, seed=1)
    assert_earns(price, expected["price"], rounding=4 * expected["stderr"])
    assert price.stderr < 2 * expected["stderr"]
