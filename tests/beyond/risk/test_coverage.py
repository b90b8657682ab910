"""States that a fit never saw: a decision there draws a warning, and a number is refused."""

import warnings

import numpy as np
import pytest
from helpers import QUICK, assert_earns, black_scholes_put, put

import rmc_lib as rmc
from benchmarks.contracts import max_call


def test_only_states_beyond_the_design_draw_a_warning():
    policy = rmc.solve(put(n_dates=2), rmc.Batched(rmc.GivenSites([20, 25, 30]), n_sites=3))
    with pytest.warns(UserWarning, match="2 of 5 states"):
        policy.should_exercise(0.5, [17, 19.9, 25, 30.1, 33])


def test_a_hole_inside_the_design_gets_a_warning():
    sites = rmc.GivenSites([20, 20.5, 21, 38, 38.5, 39])
    method = rmc.Batched(sites, rmc.Kriging(rmc.Matern52(1)), 6, 2000)
    policy = rmc.solve(rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 2), method)
    with pytest.warns(UserWarning, match="1 of 2 states"):
        policy.should_exercise(0.5, [[30.0], [20.5]])


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_a_state_outside_the_design_is_flagged(seed):
    problem = rmc.Problem(rmc.GBM(100, -0.005, 0.08, -0.01), rmc.Put(100), 10, 50)
    policy = rmc.solve(problem, QUICK, seed=seed)
    with pytest.warns(UserWarning, match="outside the design.*Solve again"):
        policy.should_exercise(0.2, [[52]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # At 30 waiting surely pays, whatever the fit says.
        assert not policy.should_exercise(0.2, [[30], [85], [98], [99.9]]).any()


def test_a_timing_value_outside_the_design_is_refused_unless_the_fit_itself_is_asked_for(
    put_policy,
):
    with pytest.raises(ValueError, match=r"1 of 2 states.*52.*outside the design.*warn=False"):
        put_policy.timing_value(0.6, [36, 52])
    far, near = put_policy.timing_sd(0.6, [52, 36], warn=False)
    assert np.isfinite(put_policy.timing_value(0.6, [52], warn=False)) and far > 5 * near
    pair = rmc.solve(max_call(2, 90), rmc.LongstaffSchwartz(n_paths=2000))
    with pytest.raises(ValueError, match="outside the design"):
        pair.timing_value(1, [[90, 90]])


@pytest.mark.parametrize("seed", range(5))
def test_the_corners_of_a_box_lie_inside_its_design(seed):
    method = rmc.Batched(rmc.LHS(rmc.Box(25, 40)), n_sites=20)
    assert np.isfinite(
        rmc.solve(put(n_dates=2), method, seed=seed).timing_value(0.5, [25, 40])
    ).all()


def test_a_fit_on_all_paths_covers_those_out_of_the_money():
    policy = rmc.solve(put(n_dates=2), rmc.TsitsiklisVanRoy(rmc.Polynomial(6), 20_000))
    exact = black_scholes_put(44, 40, 0.06, 0.2, 0.5)
    assert policy.timing_value(0.5, [44]) == pytest.approx(exact, abs=0.15)


@pytest.fixture(scope="module")
def far_put():
    return rmc.solve(put(spot=70, vol=0.15, n_dates=12))


@pytest.mark.parametrize(
    "ask",
    [
        lambda policy, **how: policy.price(2000, spot=30, **how).value,
        lambda policy, **how: policy.price(2000, spot=40, **how).value,
        lambda policy, **how: policy.value(0.5, [[70], [36]], **how)[1],
        lambda policy, **how: policy.value(0.52, [[30]], **how),
        lambda policy, **how: policy.value(0, [[36]], **how),
        lambda policy, **how: -policy.hedge_ratio(0.5, [[36]], n_paths=2000, **how).value,
    ],
)
@pytest.mark.quick_cases(3)
def test_a_number_from_where_the_policy_was_not_fitted_is_refused(far_put, ask):
    with pytest.raises(ValueError, match=r"outside the design.*Solve again.*extrapolate=True"):
        ask(far_put)
    assert ask(far_put, extrapolate=True) > 0


def test_an_exercise_region_that_the_fit_never_reached_is_found_out():
    policy = rmc.solve(rmc.Problem(rmc.GBM(100, 0.06, 0.2, 0.02), rmc.Call(100), 1, 12))
    with pytest.raises(ValueError, match="outside the design"):
        policy.price(1000, spot=300)
    assert_earns(policy.price(20_000, spot=150), 52.9593, 1e-4)


@pytest.mark.parametrize(("spot", "truth"), [(10, 29.9041), (36, 4.4691), (60, 0.0332)])
def test_a_spot_from_which_the_guesses_are_right_is_priced(put_policy, spot, truth):
    assert_earns(put_policy.price(20_000, spot=spot), truth, 0.001)


def test_a_test_set_and_a_decision_report_the_policy_as_it_stands(far_put):
    paths = rmc.simulate(far_put.problem, 20_000, spot=30)
    assert far_put.price(paths=paths).value < 9
    assert not far_put.should_exercise(0.25, [[36]])
