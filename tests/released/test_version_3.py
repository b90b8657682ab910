"""Files written in format version 3, which every later release must open. Never rewrite them."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_earns

import rmc_lib as rmc

FOLDER = Path(__file__).parent / "policy_files" / "version_3"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


class Walks:
    rate, n_assets, start = 0.05, 5, np.zeros(5)

    def advance(self, states, dt, rng):
        return states + np.sqrt(dt) * rng.standard_normal(states.shape)


OWN = rmc.Problem(Walks(), lambda x, t: np.abs(x[:, 0] - x[:, 3]) - t, 1, 3)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_version_3_file_opens_whole(name):
    expected = EXPECTED[name]
    policy = rmc.load(FOLDER / f"{name}.npz", OWN if name == "learnt_own_parts" else None)
    date, states = policy.problem.dates[1], expected["states"]
    assert policy.action(date, states, warn=False).tolist() == expected["action"]
    assert policy.choices == expected["choices"]
    price = policy.price(20_000, seed=1)
    assert_earns(price, expected["price"], rounding=4 * expected["stderr"])
    assert price.stderr < 2 * expected["stderr"]
