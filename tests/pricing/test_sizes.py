"""What a fit counts and limits, and a policy's answers at the edges."""

import time
from dataclasses import replace

import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.control.pilots import pilot_size
from rmc_lib.support import checks


def test_a_fit_counts_its_steps_and_its_seconds():
    """Every path stops on the date after its start."""
    problem = rmc.Problem(rmc.GBM(30, 0.1, 0.01), rmc.Put(40), 1, 2)
    design, began = rmc.LHS(rmc.Box([25], [35])), time.perf_counter()
    policy = rmc.solve(problem, rmc.Sequential(design, n_sites=9, batch_size=30, n_pilot=50))
    assert policy.n_simulations == 9 * 30 + 50 * 2
    finer = policy.refine(4)
    assert finer.n_simulations > policy.n_simulations + 4 * 30
    assert finer.choices["refined sites"] == "4"
    assert finer.rules[0].losses[:, 0].tolist() == list(range(3, 14))
    assert 0 < policy.seconds < finer.seconds < time.perf_counter() - began
    controlled = rmc.solve(problem, rmc.Batched(design, n_sites=9, batch_size=30, control=True))
    assert controlled.n_simulations >= 9 * 30 + 2 * pilot_size(problem)


def test_sizes_are_limited_as_products(monkeypatch):
    design = rmc.Probabilistic()
    with pytest.raises(ValueError, match="n_sites x batch_size"):
        rmc.Batched(design, n_sites=100, batch_size=checks.MAX_BATCH_PATHS // 50)
    with pytest.raises(ValueError, match=r"n_initial \+ n_boundary"):
        rmc.Sequential(design, n_initial=10, n_boundary=checks.MAX_SITES)
    with pytest.raises(ValueError, match="horizon needs a problem with one right"):
        rmc.solve(replace(put(n_dates=2), rights=2), rmc.Batched(design, horizon=2))
    monkeypatch.setattr(checks, "MAX_STORED_NUMBERS", 1000)
    pair = rmc.Problem(rmc.GBM([40, 40], 0, 0.2), rmc.Put(40), 1, 2)
    with pytest.raises(ValueError, match="paths x coordinates"):
        rmc.solve(pair, rmc.Batched(design, n_sites=20, batch_size=30))


@pytest.fixture
def deep_put():
    """The policy of a put with two dates, whose price stays far in the money."""
    problem = rmc.Problem(rmc.GBM(30, 0.1, 0.01), rmc.Put(40), 1, 2)
    return rmc.solve(problem, rmc.LongstaffSchwartz(n_paths=100))


def test_the_last_dates_timing_value_is_the_payoff_given_up(deep_put):
    assert deep_put.timing_value(1, [[33.0]]) == -7


def test_diagnostics_count_the_share_in_the_money(deep_put):
    assert deep_put.diagnostics(10).in_the_money.tolist() == [1]


def test_a_bound_that_runs_out_of_time_says_how_wide_it_is(deep_put):
    with pytest.warns(UserWarning, match="wide, not 1e-09"):
        deep_put.upper_bound(width=1e-9, n_outer=4, n_inner=4, n_paths=100, max_seconds=1e-3)
