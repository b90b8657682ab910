"""The passage of time, and parameters implied by a price."""

import numpy as np
import pytest
from grid import grid_value
from helpers import assert_earns, put

import rmc_lib as rmc
from rmc_lib.policy import implied


def test_theta_of_the_paper_s_put(put_policy):
    theta = put_policy.theta()
    assert theta.value == pytest.approx(-0.8007, rel=0.01)
    assert_earns(theta, -0.8007, rounding=0.002)


def test_theta_keeps_curves_and_dividends_in_the_calendar():
    dates = np.array([0.25, 0.5, 0.75, 1])
    model = rmc.GBM(100, 0.05, rmc.Curve({0.5: 0.4, 1: 0.2}), cash_dividends={0.5: 3})
    later, earlier = (
        grid_value(100, dates - h, 0.05, [0.4, 0.4, 0.2, 0.2], lambda s, t: 100 - s, cash={1: 3})
        for h in (0.02, -0.02)
    )
    theta = rmc.solve(rmc.Problem(model, rmc.Put(100), dates=dates)).theta(200_000)
    assert_earns(theta, (later - earlier) / 0.04, rounding=0.02)


@pytest.mark.parametrize(("name", "truth"), [("vol", 0.45), ("vol", 0.08), ("rate", 0.02)])
def test_implied_finds_the_parameter_in_four_fits(name, truth, monkeypatch):
    fits = []
    monkeypatch.setattr(implied, "solve", lambda *a, **k: fits.append(1) or rmc.solve(*a, **k))
    price = rmc.quadrature(put(n_dates=5, **{name: truth})).price
    found = rmc.implied(put(n_dates=5), name, price)
    assert_earns(found, truth, rounding=0)
    assert found.stderr < 0.001 and 1 <= len(fits) <= 4


@pytest.mark.parametrize("price", [2.0, 45.0])
def test_a_price_out_of_reach_gets_the_reachable_range(price):
    with pytest.raises(ValueError, match=r"the reachable range is 3\.52\d* to 3\d\.\d+"):
        rmc.implied(put(spot=36, n_dates=5), "vol", price)
