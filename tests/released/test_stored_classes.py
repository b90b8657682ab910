"""Files that releases wrote, for the classes that the versions' own files lack. Never rewrite them.

The folder's name is the release: ef25007 wrote format version 2, and a4bee3d version 3.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_earns
from released.spread import Stocks

import rmc_lib as rmc
from rmc_lib.support.records import STORED

FOLDER = Path(__file__).parent / "policy_files"
OWN = rmc.Problem(Stocks(3), rmc.Put(100), 1, 3)
FILES = ["ef25007/carry", "ef25007/lognormal", "a4bee3d/lognormal", "a4bee3d/implied_vols"]


@pytest.mark.parametrize("file", FILES)
def test_a_released_file_opens_whole(file):
    path = FOLDER / f"{file}.npz"
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    policy = rmc.load(path, OWN if path.stem == "lognormal" else None)
    date, states = policy.problem.dates[1], expected["states"]
    np.testing.assert_allclose(
        policy.timing_value(date, states, warn=False), expected["timing"], atol=1e-6
    )
    assert policy.should_exercise(date, states).tolist() == expected["exercise"]
    price = policy.price(20_000, seed=1)
    assert_earns(price, expected["price"], rounding=4 * expected["stderr"])
    assert price.stderr < 0.5 * policy.price(20_000, control=False).stderr


def test_stored_implied_vols_still_shift_as_quotes():
    (vol,) = rmc.load(FOLDER / "a4bee3d" / "implied_vols.npz").problem.model.vol
    assert (vol + 0.1).mean(0, 1, power=2) == pytest.approx(0.35**2)


def test_every_stored_class_is_in_some_released_file():
    headers = [np.load(path)["header"].tobytes().decode() for path in FOLDER.glob("*/*.npz")]
    held = set(re.findall(r'"type": "(\w+)"', " ".join(headers)))
    held.add("ControlByRights")  # The upgrade gives this name to a control of version 2.
    assert {name for name in STORED if "." not in name} - held == set()
