"""Files written in format version 2, which every later release must open. Never rewrite them."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import OwnGBM, assert_earns

import rmc_lib as rmc

FOLDER = Path(__file__).parent / "policy_files" / "version_2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
OWN = rmc.Problem(OwnGBM(), rmc.KnockIn(lambda s, t: 42 - t - s[:, 0], below=38), 1, 3)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_version_2_file_opens_whole(name):
    expected = EXPECTED[name]
    policy = rmc.load(FOLDER / f"{name}.npz", OWN if name == "own_parts" else None)
    date, states = policy.problem.dates[1], expected["states"]
    for rights, timing in enumerate(expected["timing"], 1):
        found = policy.timing_value(date, states, rights=rights, warn=False)
        np.testing.assert_allclose(found, timing, atol=1e-4)
    assert policy.should_exercise(date, states).tolist() == expected["exercise"]
    price = policy.price(20_000, seed=1)
    assert_earns(price, expected["price"], rounding=4 * expected["stderr"])
    assert price.stderr < 0.8 * policy.price(20_000, control=False).stderr
