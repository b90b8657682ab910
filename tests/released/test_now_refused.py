"""Files of release 65b1db4 whose contracts it accepted, and that are now refused or rounded anew.

They must open as they were. Never rewrite them.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_earns

import rmc_lib as rmc

FOLDER = Path(__file__).parent / "policy_files" / "65b1db4"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


class Claiming:
    """Its claimed shocks come from its uniform draws, and so are no sum of normal ones."""

    rate, n_assets, start = 0.06, 1, np.array([40.0])

    def advance_with_shocks(self, states, dt, rng):
        radius, angle = rng.random((2, *states.shape))
        z = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
        return states * np.exp(0.04 * dt + 0.2 * np.sqrt(dt) * z), z

    def advance(self, states, dt, rng):
        return self.advance_with_shocks(states, dt, rng)[0]


OWN = {"claimed_shocks": rmc.Problem(Claiming(), rmc.Put(40), 1, 3)}


@pytest.mark.parametrize("name", EXPECTED)
def test_the_file_opens_whole(name):
    expected = EXPECTED[name]
    policy = rmc.load(FOLDER / f"{name}.npz", OWN.get(name))
    actions = policy.action(policy.problem.dates[0], expected["states"], warn=False)
    np.testing.assert_allclose(actions, expected["action"])
    assert_earns(policy.price(10_000), expected["price"], rounding=4 * expected["stderr"])
