"""The value in every state, and exposure, against a grid."""

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, OwnGBM, black_scholes_put, put

import rmc_lib as rmc
from benchmarks.contracts import max_call

PUT = put(100, 100, 0.05, 0.2, n_dates=12)


@pytest.fixture(scope="module")
def policy():
    return rmc.solve(PUT, seed=1)


def test_values_in_and_out_of_the_money(policy):
    found = policy.value(0.5, [[80.0], [95], [110], [130]])
    np.testing.assert_allclose(found, [20, 7.159, 1.6485, 0.1250], atol=0.02)


@pytest.mark.parametrize("time", [0, 0.54, 0.99])
def test_values_between_the_dates(policy, time):
    dates = PUT.dates[time < PUT.dates] - time
    truth = [grid_value(s, dates, 0.05, 0.2, lambda s, t: 100 - s) for s in (95, 100, 108)]
    np.testing.assert_allclose(policy.value(time, [[95.0], [100], [108]]), truth, atol=0.02)


def test_a_state_beyond_the_fit_has_its_value_if_the_policy_is_right_there(policy):
    np.testing.assert_allclose(policy.value(0.5, [[5.0], [900]]), [95, 0], atol=1e-6)


def test_values_on_the_ridge_of_a_max_call():
    problem = max_call(2, 90)
    states = np.array([[100.0, 100], [90, 90], [130, 130], [120, 80]])
    exact = problem.reward(states) + rmc.quadrature(problem).timing_value(2, states).clip(0)
    np.testing.assert_allclose(rmc.solve(problem).value(2, states), exact, 0.005, 0.02)


def test_many_states_are_as_accurate_as_a_few(policy):
    states = np.linspace(70, 150, 5000)[:, None]
    exact = PUT.reward(states) + rmc.quadrature(PUT).timing_value(0.5, states).clip(0)
    np.testing.assert_allclose(policy.value(0.5, states), exact, 0.005, 0.02)


@pytest.mark.parametrize("steps", [lambda dt: 1, lambda dt: round(4 * dt)])
def test_a_time_inside_a_models_fixed_step_is_refused(steps):
    class Quarterly(OwnGBM):
        def advance(self, states, dt, rng):
            for _ in range(steps(dt)):
                states = super().advance(states, 0.25, rng)
            return states

    policy = rmc.solve(rmc.Problem(Quarterly(), rmc.Put(40), 1, 4), QUICK)
    questions = [
        lambda: policy.value(0.6, [[40]]),
        lambda: policy.hedge_ratio(0.6, [[40]]),
        lambda: policy.exposure([0.6]),
        policy.theta,
    ]
    for ask in questions:
        with pytest.raises(ValueError, match="inside one of the contract's steps"):
            ask()
    with pytest.raises(ValueError, match="step is fixed"):
        rmc.american(policy.problem)


def test_a_model_whose_step_can_be_split_need_not_say_so():
    policy = rmc.solve(rmc.Problem(OwnGBM(), rmc.Put(40), 1, 1))
    exact = black_scholes_put(40, 40, 0.06, 0.2, 0.4)
    assert policy.value(0.6, [[40]]) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("payer", [True, False])
@pytest.mark.slow
def test_the_swap_that_a_swaption_enters_counts_until_its_last_payment(payer):
    """A discounted value is a martingale between payments, whatever the sign of its parts."""
    rates, swap = rmc.HullWhite(0.03, 0.03, 0.01), rmc.Swaption(0.03, range(2, 11), 10_000, payer)
    policy = rmc.solve(rmc.Problem(rates, swap, dates=[1, 1.9]), QUICK)
    table = policy.exposure([0.5, 1.5, 1.9, 1.99, 5, 5.5, 5.99, 10], 50_000)
    net, errors = (
        table.epe + table.ene,
        np.add(table.attrs["epe_stderr"], table.attrs["ene_stderr"]),
    )
    np.testing.assert_array_less(np.abs(net[:1.99] - policy.price().value), 4 * errors[:4])
    np.testing.assert_array_less(np.abs(net[5:5.99] - net[5]), 4 * errors[4:7])
    assert table.ene[5] < -10 and not table.loc[10].any()
    assert policy.exposure([1.9], 1000, cash_settled=True).epe.item() == 0
    with pytest.raises(ValueError, match="between 0 and"):
        policy.exposure([5], cash_settled=True)


@pytest.mark.slow
def test_exposure_after_each_date_s_exercise(policy):
    table = policy.exposure([0.25, 0.5, 0.75, 1])
    np.testing.assert_allclose(table.epe, [5.190, 3.143, 1.411, 0], rtol=0.02)
    np.testing.assert_allclose(table.pfe, [12.21, 10.46, 7.20, 0], rtol=0.02)
    assert not table.ene.any()


def test_exposure_of_a_forward_has_both_signs():
    model = rmc.GBM(100, 0.05, 0.2)
    forward = rmc.Problem(model, rmc.Formula("S - 105"), dates=[1], must_stop=True)
    table = rmc.solve(forward).exposure([0.5], 50_000)
    short = black_scholes_put(100, 105 * np.exp(-0.025), 0.05, 0.2, 0.5)
    assert table.ene[0.5] == pytest.approx(-short, abs=4 * table.attrs["ene_stderr"][0] + 0.02)
    long = short + 100 - 105 * np.exp(-0.05)
    assert table.epe[0.5] == pytest.approx(long, abs=4 * table.attrs["epe_stderr"][0] + 0.02)


def test_values_by_the_rights_left():
    policy = rmc.solve(rmc.Problem(PUT.model, PUT.payoff, 1, 6, rights=3))
    for rights in (1, 3):
        truth = grid_value(112, np.arange(4) / 6, 0.05, 0.2, lambda s, t: 100 - s, rights=rights)
        assert policy.value(0.5, [[112.0]], rights=rights) == pytest.approx(truth, abs=0.02)


@pytest.mark.slow
def test_values_on_five_assets_agree_with_their_geometric_mean():
    model = rmc.GBM([100] * 5, 0.05, 0.2, 0, 0.3)
    problem = rmc.Problem(model, rmc.GeometricPut(100), 1, 4)
    states = rmc.simulate(problem, 6, seed=3).states[1]
    vol = 0.2 * np.sqrt(2.2 / 5)
    truth = [
        grid_value(
            mean, [0, 0.25, 0.5], 0.05, vol, lambda s, t: 100 - s, dividend=0.02 - vol**2 / 2
        )
        for mean in np.exp(np.log(states).mean(axis=1))
    ]
    np.testing.assert_allclose(rmc.solve(problem).value(0.5, states), truth, atol=0.01 * 3.8)


def test_exposure_between_dates_holds_no_inner_noise():
    gas = rmc.MeanReverting(20, 0.05, 4, 0.7)
    forward = rmc.Problem(gas, rmc.Formula("S - 20"), dates=[1], must_stop=True)
    table = rmc.solve(forward).exposure([0.5])
    assert table.epe[0.5] == pytest.approx(0.2519, abs=4 * table.attrs["epe_stderr"][0])
    assert table.pfe[0.5] == pytest.approx(1.083, abs=0.012)  # Four errors of that quantile.


def test_no_exposure_exceeds_what_can_be_paid():
    digital = rmc.Problem(rmc.GBM(100, 0, 0.2), rmc.Formula("100 * (S > 100)"), dates=[0.99, 1])
    pfe = rmc.solve(digital, QUICK).exposure([0.9, 0.98], 20_000, level=0.99).pfe
    assert pfe.round(4).between(99, 100).all()  # The paths are kept in single precision.


@pytest.mark.parametrize("level", [rmc.Put(40), rmc.Swing(rmc.Put(40), 1, (0, 3))])
def test_a_decision_at_time_0_far_from_the_spot_is_refused(level):
    rights = 3 if isinstance(level, rmc.Put) else 1
    problem = rmc.Problem(rmc.GBM(40, 0.06, 0.2), level, dates=np.linspace(0, 1, 5), rights=rights)
    with pytest.raises(ValueError, match="outside the design"):
        rmc.solve(problem, QUICK).value(0, [[25.0]])


@pytest.mark.slow
def test_a_swing_that_starts_today_is_priced_from_a_spot_nearby():
    swing, dates = rmc.Swing(rmc.Put(40), 1, (0, 3)), np.linspace(0, 1, 5)
    policy = rmc.solve(rmc.Problem(rmc.GBM(40, 0.06, 0.2), swing, dates=dates))
    rights = rmc.Problem(rmc.GBM(42, 0.06, 0.2), rmc.Put(40), dates=dates, rights=3)
    price, refitted = policy.price(spot=42), rmc.solve(rights).price(seed=1)
    assert abs(price.value - refitted.value) < 4 * np.hypot(price.stderr, refitted.stderr)


def test_a_rare_payoff_has_an_exposure_though_no_path_earns_it():
    digital = rmc.Problem(rmc.GBM(100, 0, 0.2), rmc.Formula("100 * (S > 170)"), dates=[0.5, 1])
    table = rmc.solve(digital, QUICK).exposure([0.5], 20)
    assert table.epe[0.5] > 0 and table.pfe[0.5] > 0


@pytest.mark.slow
def test_values_with_rights_hold_far_from_the_spot():
    policy = rmc.solve(rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 12, rights=3))
    for spot in (60, 70):
        truth = grid_value(spot, policy.problem.dates, 0.06, 0.2, lambda s, t: 40 - s, rights=3)
        assert policy.value(0, [[spot]]) == pytest.approx(truth, abs=0.008)


def test_the_value_at_the_start_is_the_price_though_gains_and_losses_nearly_cancel():
    swing = rmc.Swing(rmc.Formula("S - 100"), 2, (3, np.inf))
    model = rmc.GBM(115, 0.03, rmc.Curve({1.27: 0.385, 9: 0.27}), 0.02)
    policy = rmc.solve(rmc.Problem(model, swing, 2.54, 2), effort=0.2)
    price = policy.price(50_000)
    assert policy.value(0, [[115.0]]) == pytest.approx(price.value, abs=6 * price.stderr)


def test_the_errors_of_an_exposure_are_those_of_its_two_means(policy):
    table = policy.exposure([0.5], 40_000)
    others = [policy.exposure([0.5], 400, seed=seed).epe.item() for seed in range(1, 41)]
    assert 10 * table.attrs["epe_stderr"][0] == pytest.approx(np.std(others), rel=0.35)
    assert table.attrs["ene_stderr"] == [0]
