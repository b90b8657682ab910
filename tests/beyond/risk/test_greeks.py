"""Delta, gamma, theta and sensitivities."""

from dataclasses import replace

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, OwnGBM, assert_earns, black_scholes_put, log_moments, put
from scipy.stats import norm

import rmc_lib as rmc
from rmc_lib.beyond.risk.sensitivity import shifted_problem
from rmc_lib.tools.contracts.cases import case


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


def assert_near(estimate, truth, share=0.002):
    """Within four standard errors, and the `share` by which a fitted policy is not the best."""
    np.testing.assert_array_less(
        np.abs(estimate.value - truth), 4 * estimate.stderr + share * np.abs(truth) + 1e-9
    )


@pytest.mark.slow
def test_the_puts_greeks(put_policy):
    found = (
        put_policy.gamma(),
        put_policy.sensitivity("vol", 50_000),
        put_policy.sensitivity("rate", 50_000),
    )
    for estimate, truth in zip(found, (0.0596, 14.74, -11.40), strict=True):
        assert_near(estimate, truth)
        assert estimate.stderr < 0.005 * abs(truth)


@pytest.mark.slow
def test_the_greeks_of_a_users_model():
    policy = rmc.solve(replace(put(), model=OwnGBM()), QUICK)
    assert_near(policy.delta(50_000), -0.4033)
    assert_near(policy.gamma(50_000), 0.0596)
    assert_near(policy.sensitivity("vol", 50_000), 14.74)
    with pytest.raises(ValueError, match="it has spot, rate, vol"):
        policy.sensitivity("sigma")


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.slow
def test_delta_at_a_low_vol_with_time_0(own):
    class Wrapped:
        rate, n_assets, start = 0.05, 1, np.array([100.0])
        advance = rmc.GBM(100, 0.05, 0.01, 0.02).advance

    model = Wrapped() if own else rmc.GBM(100, 0.05, 0.01, 0.02)
    problem = rmc.Problem(model, rmc.Put(100), dates=np.linspace(0, 180 / 365, 26))
    delta = rmc.solve(problem).delta(200_000)
    assert_near(delta, -0.3308)
    assert delta.stderr < 0.005


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_delta_counts_the_cash_of_time_0():
    dates = np.linspace(0, 1, 5)
    market = rmc.GBM(100, 0.05, 0.3, 0.05)
    earning = rmc.Problem(market, rmc.Formula("0"), dates=dates, income=rmc.Formula("S"))
    assert_earns(rmc.solve(earning, QUICK).delta(50_000), np.exp(-0.05 * dates).sum())
    selling = rmc.Problem(market, rmc.Storage(1, 0, 1, start=1), dates=dates)
    assert_earns(rmc.solve(selling, QUICK).delta(50_000), 1)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_sensitivity_does_not_depend_on_the_unit_of_money(unit):
    policy = rmc.solve(put(40 * unit, 40 * unit, n_dates=1))
    slope = (black_scholes_put(np.array([40.01, 39.99]), 40, 0.06, 0.2, 1) @ [1, -1]) / 0.02
    assert_earns(policy.sensitivity("spot", 50_000), slope)


class ShareMeasure(OwnGBM):
    """The stock is the numeraire, so that the discount depends on the price."""

    def advance(self, states, dt, rng):
        return super().advance(states, dt, rng) * np.exp(self.vol**2 * dt)

    def path_discount(self, states, t):
        return self.spot / states[:, 0]


def test_a_discount_that_depends_on_the_price_starts_from_1_at_any_spot():
    policy = rmc.solve(rmc.Problem(ShareMeasure(), rmc.Put(40), 1, 6), QUICK)
    assert_earns(policy.price(50_000, spot=36), 4.4090, 0.001)
    assert_earns(policy.price(paths=rmc.simulate(policy.problem, 50_000, spot=36)), 4.4090)
    assert_earns(policy.delta(100_000), -0.3988)


def test_a_fixing_at_time_0_leaves_the_rules_sound_at_other_spots():
    """From one spot, the next date's prices and averages lie on a curve."""
    model = rmc.GBM(105, 0.07, rmc.Curve({0.5: 0.2, 1.6: 0.44}), 0.03)
    problem = rmc.Problem(model, rmc.Asian(rmc.Call(100)), dates=[0, 0.5, 1.6])
    moved = rmc.solve(problem, effort=0.1).price(20_000, spot=100)
    lower = rmc.Problem(replace(model, spot=100), problem.payoff, dates=problem.dates)
    own = rmc.solve(lower, effort=0.1).price(20_000)
    assert moved.value == pytest.approx(own.value, abs=4 * np.hypot(moved.stderr, own.stderr))


@pytest.mark.slow
def test_delta_ignores_memory_that_still_holds_the_spot_on_every_path():
    """The window's empty places hold the spot, so the fit has never seen them move."""

    def policy(spot):
        model = rmc.ExpOUVol(spot, -1.77, 0.02, 2.7, -1.54, 0.3, -0.5)
        payoff = rmc.Asian(rmc.Put(1000), 2, fixings=[0.4596, 0.946, 1.1401, 1.5])
        return rmc.solve(rmc.Problem(model, payoff, dates=[0.4596, 1.1371, 1.5]), effort=0.2)

    low, high = (policy(spot).price(50_000) for spot in (1090, 1130))
    slope = (high.value - low.value) / 40
    error = np.hypot(low.stderr, high.stderr) / 40
    delta = policy(1110).delta(20_000)
    assert delta.stderr < 0.005
    assert delta.value == pytest.approx(slope, abs=4 * np.hypot(error, delta.stderr.item()))


def test_the_greeks_of_a_product_of_correlated_prices_are_nearly_exact():
    """It is worth a constant times S1^2 S2, which a polynomial in the shocks follows closely."""
    spot, vol, powers = np.array([2.0, 3]), np.array([0.1, 0.2]), np.array([2, 1])
    model = rmc.GBM(spot, 0.05, vol, corr=0.6)
    policy = rmc.solve(rmc.Problem(model, lambda s: s[:, 0] ** 2 * s[:, 1], 0.25, 1), QUICK)
    variance = powers @ log_moments(model)[1] @ powers
    value = 12 * np.exp(0.25 * (powers @ (0.05 - vol**2 / 2) + variance / 2 - 0.05))
    delta, gamma = policy.delta(20_000), policy.gamma(20_000)
    assert np.all(np.abs(delta.value - value * powers / spot) < 4 * delta.stderr)
    assert np.all(np.abs(gamma.value - [value / 2, 0]) < 4 * gamma.stderr)
    assert delta.stderr.max() < 0.01 and gamma.stderr.max() < 0.1


def test_the_control_of_the_later_steps_serves_the_delta(put_policy):
    assert put_policy.delta(20_000).stderr[0] < 0.001


def test_a_correlation_shifts_off_its_diagonal():
    """By Margrabe's formula, whose variance falls by twice the product of the vols."""
    model = rmc.GBM([100, 100], 0.05, [0.2, 0.3], corr=0.5)
    policy = rmc.solve(rmc.Problem(model, rmc.Formula("S1 - S2"), 1, 1), QUICK)
    width = np.sqrt(0.07)
    found = policy.sensitivity("corr", 40_000)
    assert_earns(found, -100 * norm.pdf(width / 2) * 0.06 / width)
    assert found.stderr < 0.1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.quick_cases(1)
def test_learnt_features_follow_a_spot_that_is_fixed_at_time_0(seed):
    """Fitted on one spot, the first average is a function of the price, and its slope is free."""
    paying = rmc.GBM(105, 0.0373, 0.449, 0.06, cash_dividends={0.225: 2.8, 0.297: 1.25})
    dates = np.linspace(0, 0.363, 5)
    problem = rmc.Problem(paying, rmc.Asian(rmc.Call(100), 2), dates=dates)
    delta = rmc.solve(problem, effort=0.2, seed=seed).delta(20_000)
    assert delta.stderr < 0.005 and 0.6 < delta.value < 0.75


def test_a_shift_of_the_spot_leaves_the_rules_moves_as_they_were():
    """This store earns only the carry, so its moves are close calls. Features that followed the
    shifted spot changed them, and one such sensitivity came out at twice the delta."""
    model = rmc.Merton(87.8, 0.0215, 0.288, 0.619, -0.249, 0.13, 0.00113)
    policy = rmc.solve(rmc.Problem(model, rmc.Storage(4, 1, 1, 1, 1), 1.73, 6), effort=0.2)
    shifted = rmc.Policy(shifted_problem(policy.problem, "spot", None, -20), policy.rules)
    found = shifted.price(5000, control=False)
    assert found.value == policy.price(5000, spot=67.8, control=False).value
