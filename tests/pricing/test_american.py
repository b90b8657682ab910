"""Exercise at any time, against QuantLib's values and a closed form."""

import pytest
from helpers import put

import rmc_lib as rmc


def assert_estimates(found, truth, share):
    assert abs(found.value - truth) <= min(3 * found.stderr, share * truth)
    assert found.stderr < share * truth


def test_the_american_put():
    assert_estimates(rmc.american(put()), 2.31957, 0.0005)


def test_a_call_is_exercised_on_the_eve_of_a_dividend():
    model = rmc.GBM(100, 0, 0.2, cash_dividends={182 / 365: 20})
    assert_estimates(rmc.american(rmc.Problem(model, rmc.Call(100), 366 / 365, 12)), 5.6666, 0.001)


def test_a_put_deep_in_the_money_is_exercised_at_time_0():
    assert rmc.american(put(spot=25)).value == pytest.approx(15)


def test_a_digital_is_extrapolated_in_the_root_of_the_step():
    touch = rmc.Problem(rmc.GBM(105, 0.1, 0.2), lambda s: 15.0 * (s[:, 0] <= 100), 0.5, 50)
    assert_estimates(rmc.american(touch), 9.7264, 0.005)


@pytest.mark.parametrize(
    ("payoff", "terms", "reason"),
    [
        (rmc.Put(40), {"rights": 2}, "no wait"),
        (rmc.Put(40), {"income": 1}, "income"),
        (rmc.Storage(2, 1, 1), {}, "volumes are per date"),
        (rmc.Asian(rmc.Put(40), window=2), {}, "counts dates"),
    ],
)
def test_a_contract_with_no_limit_is_refused(payoff, terms, reason):
    with pytest.raises(ValueError, match=reason):
        rmc.american(rmc.Problem(rmc.GBM(40, 0.06, 0.2), payoff, 1, 4, **terms))
