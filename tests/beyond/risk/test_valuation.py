"""The value in every state, and exposure, against a grid."""

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, black_scholes_put, put

import rmc_lib as rmc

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


def test_a_state_beyond_the_fit_gets_a_warning(policy):
    with pytest.warns(UserWarning, match="1 of"):
        policy.value(0.5, [[100.0], [900]])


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


@pytest.mark.parametrize("effort", [1, 10])
def test_values_by_the_rights_left(effort):
    """Values are a regression's, with no standard error, and its ridge smooths them.

    Over eight seeds, three rights came out up to 0.054 high at the default effort and 0.023 at ten
    times that. So the default is held to a hundredth of the price, and the other to 0.03.
    """
    policy = rmc.solve(rmc.Problem(PUT.model, PUT.payoff, 1, 6, rights=3), effort=effort)
    for rights in (1, 3):
        price, truth = (
            grid_value(spot, dates, 0.05, 0.2, lambda s, t: 100 - s, rights=rights)
            for spot, dates in ((100, policy.problem.dates), (112, np.arange(4) / 6))
        )
        found = policy.value(0.5, [[112.0]], rights=rights)
        assert found == pytest.approx(truth, abs=price / 100 if effort == 1 else 0.03)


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
    assert pfe.between(99, 100).all()


@pytest.mark.parametrize("level", [rmc.Put(40), rmc.Swing(rmc.Put(40), 1, (0, 3))])
def test_a_decision_at_time_0_far_from_the_spot_draws_a_warning(level):
    rights = 3 if isinstance(level, rmc.Put) else 1
    problem = rmc.Problem(rmc.GBM(40, 0.06, 0.2), level, dates=np.linspace(0, 1, 5), rights=rights)
    with pytest.warns(UserWarning, match="outside the design of date 0"):
        rmc.solve(problem, QUICK).value(0, [[30.0]])


def test_a_rare_payoff_has_an_exposure_though_no_path_earns_it():
    digital = rmc.Problem(rmc.GBM(100, 0, 0.2), rmc.Formula("100 * (S > 170)"), dates=[0.5, 1])
    table = rmc.solve(digital, QUICK).exposure([0.5], 20)
    assert table.epe[0.5] > 0 and table.pfe[0.5] > 0


def test_values_with_rights_hold_far_from_the_spot_or_else_warn():
    policy = rmc.solve(rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 12, rights=3))
    assert policy.value(0, [[60.0]]) == pytest.approx(0.0752, abs=0.02)
    with pytest.warns(UserWarning, match="outside the design"):
        policy.value(0, [[70.0]])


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
