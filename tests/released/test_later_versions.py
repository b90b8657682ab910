"""Files of format versions 4 to 9, which every later release must open. Never rewrite them."""

import json
from pathlib import Path

import pytest
from helpers import assert_earns

import rmc_lib as rmc

FOLDER = Path(__file__).parent / "policy_files"
FILES = [f"{path.parent.name}/{path.stem}" for path in sorted(FOLDER.glob("version_[4-9]/*.npz"))]


@pytest.mark.parametrize("file", FILES)
def test_a_file_opens_whole(file):
    path = FOLDER / f"{file}.npz"
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    policy = rmc.load(path)
    assert repr(policy.problem) == expected["problem"]
    actions = policy.action(policy.problem.dates[0], expected["states"], warn=False)
    assert actions.tolist() == expected["action"]
    price = policy.price(20_000, seed=1)
    if file.startswith("version_4"):
        assert_earns(price, expected["price"], rounding=4 * expected["stderr"])
        assert price.stderr < 2 * expected["stderr"]
    else:  # With any of the control's fields lost, the same paths would give a larger error.
        assert_earns(price, expected["price"])
        assert price.stderr == pytest.approx(expected["stderr"], rel=0.1)
