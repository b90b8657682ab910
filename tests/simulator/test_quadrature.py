"""The quadrature against reference prices."""

import numpy as np
import pytest
from helpers import black_scholes_put, put

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("put_1d", 1e-4),
        ("put_1d_otm", 1e-4),
        ("put_1d_50_dates", 1e-4),
        ("basket_put_2d", 2e-4),
        ("max_call_2d", 5e-4),
        ("max_call_2d_itm", 5e-4),
    ],
)
def test_reference_prices(name, tolerance):
    known = case(name)
    assert rmc.quadrature(known.problem).price == pytest.approx(known.price, abs=tolerance)


@pytest.mark.slow
def test_three_assets():
    known = case("max_call_3d")
    assert known.low < rmc.quadrature(known.problem).price < known.high
    assert rmc.quadrature(known.problem, 201).price == pytest.approx(known.price, abs=2e-3)


def test_the_last_step_is_black_scholes(put_truth):
    x = np.linspace(30, 45, 16)
    expected = black_scholes_put(x, 40, 0.06, 0.2, 0.04) - np.maximum(40 - x, 0)
    np.testing.assert_allclose(put_truth.timing_value(0.96, x), expected, atol=2e-4)


def test_the_errata(put_truth):
    assert rmc.quadrature(put(n_dates=50)).price == pytest.approx(2.314, abs=5e-4)
    assert put_truth.timing_value(0.6, [35]) + 5 == pytest.approx(4.989, abs=5e-4)


@pytest.mark.parametrize(("spot", "price"), [(20, 20), (40, 2.3087)])
def test_time_zero_counts_if_listed(spot, price):
    problem = rmc.Problem(rmc.GBM(spot, 0.06, 0.2), rmc.Put(40), dates=np.linspace(0, 1, 26))
    assert rmc.quadrature(problem).price == pytest.approx(price, abs=1e-4)


def test_refuses_what_it_cannot_solve():
    with pytest.raises(ValueError, match="at most 3 independent"):
        rmc.quadrature(case("max_call_5d").problem)


@pytest.mark.parametrize("spot", [3.0, 20.0, 200.0, 340.0, 600.0])
@pytest.mark.quick_cases(1)
def test_a_timing_value_near_the_edge_of_the_grid_or_beyond_it(spot):
    """A call with no dividend is never exercised, so its timing value is the European's."""
    truth = rmc.quadrature(rmc.Problem(rmc.GBM(100, 0.06, 0.2), rmc.Call(100), 1, 4))
    call = black_scholes_put(spot, 100, 0.06, 0.2, 0.5) + spot - 100 * np.exp(-0.03)
    assert truth.timing_value(0.5, [spot]) == pytest.approx(call - max(spot - 100, 0), abs=0.01)


def test_a_state_far_beyond_the_grid_is_refused():
    with pytest.raises(ValueError, match=r"far beyond the grid.*spot near it"):
        rmc.quadrature(put(n_dates=2)).timing_value(0.5, [[40], [1e-9]])
