"""Files written in format version 1, which every later release must open. Never rewrite them."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_earns

import rmc_lib as rmc

FOLDER = Path(__file__).parent / "policy_files" / "version_1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
OWN = rmc.Problem(rmc.GBM([90] * 6, 0.05, 0.2, 0.1), lambda s: s[:, 0] - s[:, 1], 1, 2)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_version_1_file_opens_whole(name):
    expected = EXPECTED[name]
    policy = rmc.load(FOLDER / f"{name}.npz", OWN if name == "own_payoff" else None)
    date, states = policy.problem.dates[0], expected["states"]
    np.testing.assert_allclose(
        policy.timing_value(date, states, warn=False), expected["timing"], atol=1e-7
    )
    assert policy.should_exercise(date, states).tolist() == expected["exercise"]
    assert policy.diagnostics(10).paths.tolist() == expected["paths"]
    price = policy.price(20_000, seed=1)
    assert_earns(price, expected["price"], rounding=4 * expected["stderr"])
    assert price.stderr < 0.8 * policy.price(20_000, control=False).stderr
