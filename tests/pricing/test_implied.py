"""Parameters implied by a price."""

import pytest
from helpers import assert_earns, put

import rmc_lib as rmc
from rmc_lib.pricing import implied
from rmc_lib.pricing.implied import price_under


@pytest.mark.parametrize(("name", "truth"), [("vol", 0.45), ("vol", 0.08), ("rate", 0.02)])
@pytest.mark.slow
def test_implied_finds_the_parameter_in_four_fits(name, truth, monkeypatch):
    fits = []
    monkeypatch.setattr(implied, "solve", lambda *a, **k: fits.append(1) or rmc.solve(*a, **k))
    price = rmc.quadrature(put(n_dates=5, **{name: truth})).price
    found = rmc.implied(put(n_dates=5), name, price)
    assert_earns(found, truth, rounding=0)
    assert found.stderr < 0.001 and 1 <= len(fits) <= 4


@pytest.mark.parametrize("price", [2.0, 45.0])
@pytest.mark.quick_cases(1)
def test_a_price_out_of_reach_gets_the_reachable_range(price):
    with pytest.raises(ValueError, match=r"the reachable range is 3\.52\d* to 3\d\.\d+"):
        rmc.implied(put(spot=36, n_dates=5), "vol", price)


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.quick_cases(1)
def test_the_search_may_start_from_a_policy_that_stops_at_once(unit):
    dates = [0, 0.25, 0.5, 0.75, 1]
    problem = rmc.Problem(rmc.GBM(34 * unit, 0.06, 0.2), rmc.Put(40 * unit), dates=dates)
    assert_earns(rmc.implied(problem, "vol", 6.8575 * unit), 0.3)


def test_a_basket_s_policy_serves_under_a_nearby_vol():
    def basket(vol):
        model = rmc.GBM([90, 119, 116], 0, vol, 0.03, 0.5)
        return rmc.Problem(model, rmc.Call(100), 2.6, 4, rights=3)

    own, other = (rmc.solve(basket(vol), effort=0.2) for vol in (0.265, 0.3))
    prices = [price_under(policy, basket(0.265), 20_000, 0).value for policy in (own, other)]
    assert prices[1] > 0.997 * prices[0]


@pytest.mark.parametrize("spot", [24, 30])
def test_a_price_that_the_search_meets_exactly_is_found(spot):
    """The holder stops at once, so no noise moves the price off its target."""
    problem = rmc.Problem(rmc.GBM(24, 0.1, 0.1), rmc.Put(40), dates=[0, 1])
    assert rmc.implied(problem, "spot", 40 - spot).value == pytest.approx(spot)
