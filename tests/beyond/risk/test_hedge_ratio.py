"""Hedge ratios (section 7), against closed forms and the quadrature."""

import numpy as np
import pytest
from helpers import QUICK, black_scholes_put, put
from scipy import stats

import rmc_lib as rmc


def test_the_hedge_ratio_of_a_quiet_asset():
    """A call without dividends is European, and here its delta turns within a few percent."""
    problem = rmc.Problem(rmc.GBM(100, 0.01, 0.02), rmc.Call(100), 1, 4)
    prices = np.array([[98.0], [100.0], [101.0]])
    found = rmc.solve(problem, QUICK).hedge_ratio(0.5, prices, n_paths=50_000)
    truth = stats.norm.cdf((np.log(prices / 100) + 0.0102 * 0.5) / (0.02 * 0.5**0.5))
    assert np.all(np.abs(found.value - truth) < 4 * found.stderr)
    assert np.all(found.stderr < 0.02)


def test_hedge_ratios_lie_in_their_band(put_policy, put_truth):
    x = np.array([36.0, 38, 40, 43, 47])

    def continuation(x):
        return put_truth.timing_value(0.6, x) + np.maximum(40 - x, 0)

    truth = (continuation(x + 0.05) - continuation(x - 0.05)) / 0.1
    ratio = put_policy.hedge_ratio(0.6, x)
    assert (np.abs(ratio.value[:, 0] - truth) < 4 * ratio.stderr[:, 0]).all()
    assert ratio.stderr.max() < 0.02


def test_hedge_ratios_at_time_0_and_where_the_put_is_exercised(put_policy):
    now = put_policy.hedge_ratio(0, [40])
    assert abs(now.value.item() + 0.4033) < 4 * now.stderr.item() < 0.04
    assert put_policy.hedge_ratio(0.6, [30]).value.item() == pytest.approx(-1)
    np.testing.assert_allclose(put_policy.hedge_ratio(1, [30, 50]).value, [[-1], [0]])


def assert_near(estimate, truth, share=0.002):
    """Within four standard errors, and the `share` by which a fitted policy is not the best."""
    np.testing.assert_array_less(
        np.abs(estimate.value - truth), 4 * estimate.stderr + share * np.abs(truth) + 1e-9
    )


def test_a_hedge_ratio_inside_a_step_is_black_scholes():
    policy, spots = rmc.solve(put(rate=0.3, n_dates=1)), np.array([34.0, 38, 42])
    ratio = policy.hedge_ratio(0.5, spots, n_paths=100_000)
    up, down = (black_scholes_put(spots + h, 40, 0.3, 0.2, 0.5) for h in (0.01, -0.01))
    assert_near(ratio, ((up - down) / 0.02)[:, None], 0)
    assert ratio.stderr.max() < 0.03


def test_a_hedge_ratio_on_many_assets_is_the_delta():
    policy = rmc.solve(rmc.Problem(rmc.GBM([100] * 7, 0.05, 0.2), rmc.MaxCall(100), 1, 2), QUICK)
    ratio, delta = policy.hedge_ratio(0, [[100] * 7], n_paths=50_000), policy.delta(50_000)
    assert_near(ratio, delta.value.mean(), 0.01)
    assert ratio.stderr.max() < 0.015


def test_differences_on_many_assets_have_an_honest_error():
    """With one date, a geometric put on six like assets has Black and Scholes's price."""
    vol, state = 0.2 / 6**0.5, np.full(6, 90.0)
    problem = rmc.Problem(rmc.GBM([100] * 6, 0.3, 0.2), rmc.GeometricPut(100), 1, 1)
    ratio = rmc.solve(problem, QUICK).hedge_ratio(0.5, [state] * 10, n_paths=60_000)
    shrunk = np.exp(0.5 * (vol**2 - 0.04) / 2)
    up, down = (black_scholes_put(shrunk * (90 + h), 100, 0.3, vol, 0.5) for h in (0.01, -0.01))
    assert_near(ratio, (up - down) / 0.02 / 6, 0)
    assert ratio.value.std() == pytest.approx(ratio.stderr.mean(), rel=0.35)
