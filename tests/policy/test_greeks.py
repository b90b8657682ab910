"""Gamma, sensitivities, the premium and accuracy on demand."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, OwnGBM, assert_earns, black_scholes_put, put
from scipy.stats import norm

import rmc_lib as rmc
from rmc_lib.contracts.cases import case
from rmc_lib.policy.accuracy import bound_within


def assert_near(estimate, truth, share=0.002):
    """Within four standard errors, and the `share` by which a fitted policy is not the best."""
    np.testing.assert_array_less(
        np.abs(estimate.value - truth), 4 * estimate.stderr + share * np.abs(truth) + 1e-9
    )


def test_the_puts_greeks(put_policy):
    found = (
        put_policy.gamma(),
        put_policy.sensitivity("vol", 50_000),
        put_policy.sensitivity("rate", 50_000),
    )
    for estimate, truth in zip(found, (0.0596, 14.74, -11.40), strict=True):
        assert_near(estimate, truth)
        assert estimate.stderr < 0.005 * abs(truth)


def test_the_greeks_of_a_users_model():
    policy = rmc.solve(replace(put(), model=OwnGBM()), QUICK)
    assert_near(policy.delta(50_000), -0.4033)
    assert_near(policy.gamma(50_000), 0.0596)
    assert_near(policy.sensitivity("vol", 50_000), 14.74)
    with pytest.raises(ValueError, match="it has spot, rate, vol"):
        policy.sensitivity("sigma")


@pytest.mark.parametrize("own", [False, True])
def test_delta_at_a_low_vol_with_time_0(own):
    class Wrapped:
        rate, n_assets, start = 0.05, 1, np.array([100.0])
        advance = rmc.GBM(100, 0.05, 0.01, 0.02).advance

    model = Wrapped() if own else rmc.GBM(100, 0.05, 0.01, 0.02)
    problem = rmc.Problem(model, rmc.Put(100), dates=np.linspace(0, 180 / 365, 26))
    delta = rmc.solve(problem).delta(200_000)
    assert_near(delta, -0.3308)
    assert delta.stderr < 0.005


def test_sensitivities_to_jumps_curves_and_one_asset():
    dates, pay = np.arange(1, 5) / 4, lambda s, t: 100 - s

    def value(intensity=0.5, shift=0.0):
        vols = np.array([0.2, 0.2, 0.3, 0.3]) + shift
        return grid_value(100, dates, 0.05, vols, pay, jumps=(intensity, -0.2, 0.1))

    model = rmc.Merton(100, 0.05, rmc.Curve({0.5: 0.2, 1: 0.3}), 0.5, -0.2, 0.1)
    policy = rmc.solve(rmc.Problem(model, rmc.Put(100), dates=dates), QUICK)
    assert_near(policy.sensitivity("intensity"), (value(0.55) - value(0.45)) / 0.1)
    assert_near(policy.sensitivity("vol"), (value(shift=0.01) - value(shift=-0.01)) / 0.02)
    first = rmc.Problem(rmc.GBM([40, 50], 0.06, [0.2, 0.3]), lambda s: 40 - s[:, 0], 1, 1)
    vega = np.diff(black_scholes_put(40, 40, 0.06, np.array([0.199, 0.201]), 1))[0] / 0.002
    for asset, truth in enumerate((vega, 0)):
        assert_near(rmc.solve(first).sensitivity("vol", asset=asset), truth)


def test_the_greeks_of_a_barrier():
    known, pay = case("knock_in").problem, lambda s, t: 45 - s
    problem = replace(known, n_dates=10, dates=None)
    low, middle, high = (
        grid_value(spot, problem.dates, 0.0325, 0.2, pay, barrier=lambda s: s <= 35, knock_in=True)
        for spot in (39.8, 40, 40.2)
    )
    policy = rmc.solve(problem, QUICK)
    assert_near(policy.delta(100_000), (high - low) / 0.4)
    assert_near(policy.gamma(100_000), (high - 2 * middle + low) / 0.04, 0.02)


def test_the_premium_is_paired(put_policy):
    assert_earns(
        put_policy.premium(50_000), 2.3087 - black_scholes_put(40, 40, 0.06, 0.2, 1), 0.005
    )
    never = rmc.solve(replace(put(), payoff=rmc.Call(40)), QUICK).premium(50_000)
    assert (never.value, never.stderr) == (0, 0)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_state_outside_the_design_is_flagged(seed):
    problem = rmc.Problem(rmc.GBM(100, -0.005, 0.08, -0.01), rmc.Put(100), 10, 50)
    policy = rmc.solve(problem, QUICK, seed=seed)
    with pytest.warns(UserWarning, match="outside the design.*Solve again"):
        policy.should_exercise(0.2, [[52]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # At 30 waiting surely pays, whatever the fit says.
        assert not policy.should_exercise(0.2, [[30], [85], [98], [99.9]]).any()


def test_accuracy_on_demand(put_policy):
    price = put_policy.price(2000, stderr=3e-4)
    assert price.stderr <= 3e-4 < put_policy.price(2000).stderr
    assert_earns(price, 2.3087, 0.001)
    low, high = put_policy.upper_bound(n_outer=50, n_paths=2000, width=0.002).interval()
    assert high - low <= 0.002
    with pytest.warns(UserWarning, match="above the limit"):
        put_policy.price(2000, stderr=1e-9)
    poor = rmc.solve(put(n_dates=5), rmc.LongstaffSchwartz(rmc.Polynomial(0), 100))
    with pytest.warns(UserWarning, match="solve with more effort"):
        poor.upper_bound(n_outer=200, n_inner=50, n_paths=5000, width=0.001)


def test_a_narrow_width_is_reached_by_more_inner_paths():
    """The gap here is all inner noise, which falls as the root of the inner paths."""
    asked = []

    def gap(n_outer, n_inner):
        asked.append(n_inner)
        return rmc.Estimate(n_inner**-0.5, 1e-9)

    bound = bound_within(lambda n: rmc.Estimate(10, 1e-9), gap, (10, 10, 100), 0.03, 60)
    assert asked == [100, 400, 1600]
    assert bound.gap.value == 0.025


def test_refining_keeps_the_old_batches_and_earns_more():
    known = case("max_call_2d")
    rough = rmc.solve(
        known.problem, rmc.Batched(rmc.Sobol(rmc.Box(50, 160)), n_sites=25, batch_size=30)
    )
    finer = rough.refine(80, 200, seed=3)
    old, new = (policy.rule(1).batches for policy in (rough, finer))
    np.testing.assert_array_equal(new.means[:25], old.means)
    assert len(new.means) == 105
    assert rough.price(50_000).interval(0.9999)[1] < finer.price(50_000).value
    assert_earns(finer.price(50_000), known.price, 0.01)
    with pytest.raises(ValueError, match="fitted by kriging"):
        rmc.solve(known.problem, rmc.LongstaffSchwartz(n_paths=500)).refine()


def test_a_hedge_ratio_inside_a_step_is_black_scholes():
    policy, spots = rmc.solve(put(rate=0.3, n_dates=1)), np.array([34.0, 38, 42])
    ratio = policy.hedge_ratio(0.5, spots, n_paths=100_000)
    up, down = (black_scholes_put(spots + h, 40, 0.3, 0.2, 0.5) for h in (0.01, -0.01))
    assert_near(ratio, ((up - down) / 0.02)[:, None], 0)
    assert ratio.stderr.max() < 0.03


def test_a_sensitivity_at_the_edge_of_its_range():
    def value(intensity):
        return grid_value(40, [1.0], 0.06, 0.2, lambda s, t: 40 - s, jumps=(intensity, -0.2, 0.1))

    policy = rmc.solve(rmc.Problem(rmc.Merton(40, 0.06, 0.2, 0, -0.2, 0.1), rmc.Put(40), 1, 1))
    assert_near(policy.sensitivity("intensity"), (value(1e-4) - value(0)) / 1e-4)

    # A perfect correlation can only fall. The geometric mean is lognormal, with a yield.
    def geometric(corr):
        variance = 0.02 * (1 + corr)
        return black_scholes_put(40 * np.exp(variance / 2 - 0.02), 40, 0.06, variance**0.5, 1)

    pair = rmc.Problem(rmc.GBM([40, 40], 0.06, 0.2, corr=0.99), rmc.GeometricPut(40), 1, 1)
    assert_near(rmc.solve(pair).sensitivity("corr"), (geometric(0.991) - geometric(0.989)) / 0.002)


def test_exercise_probabilities_have_binomial_errors():
    odds = rmc.solve(put(n_dates=1)).exercise_probabilities(10_000)
    truth = norm.cdf(-0.2)
    assert_near(odds, truth, 0)
    assert odds.stderr == pytest.approx((truth * (1 - truth) / 10_000) ** 0.5, rel=0.02)


def test_a_hedge_ratio_on_many_assets_is_the_delta():
    policy = rmc.solve(rmc.Problem(rmc.GBM([100] * 7, 0.05, 0.2), rmc.MaxCall(100), 1, 2), QUICK)
    ratio, delta = policy.hedge_ratio(0, [[100] * 7], n_paths=50_000), policy.delta(50_000)
    assert_near(ratio, delta.value.mean(), 0.01)
    assert ratio.stderr.max() < 0.015


def test_a_sensitivity_does_not_cross_a_barrier_at_time_0():
    payoff = rmc.KnockOut(rmc.Call(100), below=99.6, fixings=np.arange(13) / 12)
    policy = rmc.solve(rmc.Problem(rmc.GBM(100, 0.05, 0.25), payoff, 1, 4), QUICK)
    found = policy.sensitivity("spot", 50_000)
    assert_near(found, 0.831)
    assert found.stderr < 0.05


def test_the_vega_is_to_the_implied_vols_that_were_stated(tmp_path):
    vol = rmc.Curve.from_implied_vols({0.5: 0.35, 1: 0.26})
    rmc.solve(rmc.Problem(rmc.GBM(100, 0.05, vol), rmc.Put(100), 1, 1)).save(tmp_path / "put.npz")
    low, high = black_scholes_put(100, 100, 0.05, np.array([0.259, 0.261]), 1)
    assert_near(rmc.load(tmp_path / "put.npz").sensitivity("vol", 50_000), (high - low) / 0.002)
