import tracemalloc

import numpy as np
import pytest
from helpers import QUICK, Flat, OwnGBM, assert_earns, black_scholes_put, put
from scipy.stats import binom, chi2, norm

import rmc_lib as rmc
from rmc_lib.policy.estimate import sample_mean

SHORT = put(spot=38, n_dates=5)
EAGER = rmc.Batched(rmc.GivenSites([35]), Flat(-1.0), 1, 2)


def test_blockwise_averages_equal_numpys():
    values = 1e6 + np.random.default_rng(0).normal(size=1003)
    estimate = sample_mean(lambda block, n: values[100 * block :][:n], 1003, 100, "")
    assert estimate.value == pytest.approx(values.mean(), abs=1e-8)
    assert estimate.stderr == pytest.approx(values.std(ddof=1) / 1003**0.5)


@pytest.mark.parametrize("control", [False, True])
def test_standard_errors_are_honest(control):
    policy = rmc.solve(put(n_dates=1))
    truth = black_scholes_put(40, 40, 0.06, 0.2, 1)
    prices = [policy.price(20_000, seed=seed, control=control) for seed in range(100)]
    misfit = sum(((price.value - truth) / price.stderr) ** 2 for price in prices)
    assert chi2.ppf(1e-4, 100) < misfit < chi2.isf(1e-4, 100)


def test_pricing_is_out_of_sample_even_with_the_fitting_seed():
    # On its own 12 paths, a polynomial of degree 8 would foresee the future and beat the truth.
    method, truth = rmc.LongstaffSchwartz(rmc.Polynomial(8), 12), rmc.quadrature(SHORT).price
    prices = [rmc.solve(SHORT, method, seed=s).price(12, seed=s, control=False) for s in range(200)]
    values = np.array([price.value for price in prices])
    assert values.mean() < truth + 4 * values.std() / 200**0.5


def test_a_test_set_and_another_spot(put_policy):
    paths = rmc.simulate(put(), 100_000, seed=5, spot=44)
    assert_earns(put_policy.price(paths=paths), 1.1069, 0.001)
    assert_earns(put_policy.price(spot=44), 1.1069, 0.001)
    with pytest.raises(ValueError, match="other dates"):
        put_policy.price(paths=rmc.simulate(SHORT, 10))


def test_pricing_stores_no_paths():
    policy = rmc.solve(SHORT, EAGER)
    with rmc.threads(2):
        tracemalloc.start()
        policy.price(5_000_000, control=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 20e6


def test_exercise_probabilities():
    odds = rmc.solve(SHORT, EAGER).exercise_probabilities()
    first = norm.cdf((np.log(40 / 38) - 0.04 * 0.2) / (0.2 * 0.2**0.5))
    assert abs(odds.value[0] - first) < 4 * odds.stderr[0]
    assert odds.value.sum() < 1


@pytest.mark.parametrize("method", [QUICK, EAGER], ids=["good", "poor"])
def test_the_certified_interval_covers_the_true_price(method):
    truth, misses = rmc.quadrature(SHORT).price, 0
    for seed in range(20):
        policy = rmc.solve(SHORT, method, seed=seed)
        bound = policy.upper_bound(seed=seed, n_outer=200, n_inner=100, n_paths=20_000)
        low, high = bound.interval()
        misses += not low <= truth <= high
        assert (high - low < 0.004 * truth) if method is QUICK else bound.gap.value > 0.03 * truth
    assert misses <= binom.isf(1e-3, 20, 0.05)


def test_the_dual_bound_finds_a_missed_exercise_at_time_0():
    problem = rmc.Problem(put(spot=20).model, rmc.Put(40), dates=[0, 1])
    never = rmc.solve(problem, rmc.Batched(rmc.GivenSites([35]), Flat(1.0), 1, 2))
    assert_earns(never.upper_bound(n_paths=20_000), 20)


def test_the_puts_delta(put_policy):
    delta = put_policy.delta(seed=4)
    assert delta.value.shape == (1,)
    assert abs(delta.value[0] + 0.4033) < 4 * delta.stderr[0] < 0.005


def test_deltas_of_unequal_assets():
    def problem(spot):
        return rmc.Problem(rmc.GBM(spot, 0.05, [0.15, 0.3], 0.1), rmc.MaxCall(100), 2, 4)

    spot = np.array([100.0, 90.0])
    up, down = (
        [rmc.quadrature(problem(spot + h * e)).price for e in np.eye(2)] for h in (0.5, -0.5)
    )
    delta = rmc.solve(problem(spot)).delta(200_000)
    assert (np.abs(delta.value - np.subtract(up, down)) < 4 * delta.stderr).all()


def test_delta_under_a_users_model():
    delta = rmc.solve(rmc.Problem(OwnGBM(), rmc.Put(40), 1, 1)).delta(100_000)
    assert abs(delta.value[0] + norm.cdf(-0.4)) < 4 * delta.stderr[0]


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
