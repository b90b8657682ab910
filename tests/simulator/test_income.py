"""Income that is paid until the holder stops."""

from dataclasses import replace

import numpy as np
import pytest
from grid import grid_value
from helpers import assert_earns

import rmc_lib as rmc

MARKET = rmc.GBM(100, 0.05, 0.3, 0.05)
PLANT = rmc.Problem(MARKET, rmc.Formula("20"), 5, 20, must_stop=True, income=rmc.Formula("S - 100"))


def plant_value(spot=100, dates=PLANT.dates, vol=0.3):
    terms = {"dividend": 0.05, "must_stop": True, "income": lambda s, t: s - 100}
    return grid_value(spot, dates, 0.05, vol, lambda s, t: 20 + 0 * s, **terms)


@pytest.fixture(scope="module")
def plant():
    return rmc.solve(PLANT, seed=1)


def test_a_plant_s_interval_holds_its_value(plant):
    bound = plant.upper_bound(n_paths=100_000, n_outer=200)
    assert plant_value() == pytest.approx(253.485, abs=0.01)
    assert_earns(bound.lower, 253.485, 0.001)
    assert bound.gap.value < 0.001 * 253


@pytest.mark.slow
def test_greeks_and_values_count_the_income(plant):
    assert_earns(plant.delta(50_000), (plant_value(101) - plant_value(99)) / 2, rounding=0.01)
    vega = (plant_value(vol=0.305) - plant_value(vol=0.295)) / 0.01
    assert_earns(plant.sensitivity("vol", 50_000), vega, rounding=2)
    truth = [plant_value(spot, PLANT.dates[7:] - 2) for spot in (50, 90, 140)]
    np.testing.assert_allclose(plant.value(2, [[50.0], [90], [140]]), truth, atol=2.5)


def test_income_is_saved_and_a_change_in_it_is_noticed(plant, tmp_path):
    plant.save(tmp_path / "plant.npz")
    assert rmc.load(tmp_path / "plant.npz").price(2000).value == plant.price(2000).value
    with pytest.raises(ValueError, match="income"):
        rmc.load(tmp_path / "plant.npz", replace(PLANT, income=lambda s: s[:, 0] - 90))


def test_income_on_scenarios():
    paths = np.moveaxis(rmc.simulate(PLANT, 100_000).states, 0, 1)
    scenarios = rmc.Scenarios(paths, rate=0.05)
    assert_earns(rmc.solve(replace(PLANT, model=scenarios)).price(), 253.485, 0.002)
