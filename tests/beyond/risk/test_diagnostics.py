"""Warnings of states that a fit never saw."""

import warnings
from functools import partial

import pytest
from helpers import QUICK, put

import rmc_lib as rmc
from benchmarks.contracts import max_call


def test_only_states_beyond_the_design_draw_a_warning():
    policy = rmc.solve(put(n_dates=2), rmc.Batched(rmc.GivenSites([20, 25, 30]), n_sites=3))
    with pytest.warns(UserWarning, match="2 of 5 states"):
        policy.should_exercise(0.5, [19.5, 19.9, 25, 30.1, 30.5])


def test_a_hole_inside_the_design_gets_a_warning():
    sites = rmc.GivenSites([20, 20.5, 21, 38, 38.5, 39])
    method = rmc.Batched(sites, rmc.Kriging(rmc.Matern52(1)), 6, 2000)
    policy = rmc.solve(rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 2), method)
    with pytest.warns(UserWarning, match="1 of 2 states"):
        policy.should_exercise(0.5, [[30.0], [20.5]])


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


@pytest.mark.filterwarnings("error")
def test_every_question_about_an_unseen_state_draws_a_warning(put_policy):
    for ask in (put_policy.timing_value, put_policy.timing_sd):
        with pytest.warns(UserWarning, match="1 of 2 states.*52.*outside the design"):
            ask(0.6, [36, 52])
    for ask in (put_policy.local_loss, partial(put_policy.hedge_ratio, n_paths=1000)):
        with pytest.warns(UserWarning, match="outside the design"):
            ask(0.6, [5])
    with pytest.warns(UserWarning, match="price may be low"):
        put_policy.price(1000, spot=10, control=False)
    pair = rmc.solve(max_call(2, 90), rmc.LongstaffSchwartz(n_paths=2000))
    with pytest.warns(UserWarning, match="outside the design"):
        pair.timing_value(1, [[90, 90]])
