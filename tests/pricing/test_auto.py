"""The default solver on benchmarks, on awkward contracts, and on contracts it has no recipe for."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, OwnGBM, assert_earns, log_moments, put

import rmc_lib as rmc
from benchmarks.contracts import max_call
from rmc_lib.tools.contracts.cases import case

GBM = rmc.GBM(40, 0.06, 0.2)
SOLVERS = {
    "auto": (rmc.Auto(), 0.001),
    "polynomial": (rmc.LongstaffSchwartz(n_paths=50_000), 0.01),
    "cells": (rmc.LongstaffSchwartz(rmc.BouchardWarin(4), 50_000), 0.01),
    "kriging": (rmc.Batched(rmc.Spread(), rmc.Kriging(), 40, 300, control=True), 0.01),
}
AWKWARD = {
    "far out of the money": (put(spot=80), 0.0002),
    "never in the money": (put(spot=4000), 0.0),
    "deep in the money": (put(spot=20), 19.9041),
    "time 0 listed": (rmc.Problem(put(spot=20).model, rmc.Put(40), dates=[0, 0.5, 1]), 20),
    "negative rate": (put(rate=-0.01), 3.4072),
    "call without dividends": (rmc.Problem(GBM, rmc.Call(40), 1, 25), 4.3958),
    "one date": (put(spot=36, n_dates=1), 3.8443),
    "three dates": (put(maturity=0.3, n_dates=3), 1.4388),
    "large units": (put(spot=4000, strike=4000), 230.87),
    "no vol": (put(spot=36, vol=0), 40 * np.exp(-0.06 * 0.04) - 36),
    "correlation 1": (
        rmc.Problem(rmc.GBM([40, 40], 0.06, 0.2, corr=1), rmc.Put(40), 1, 25),
        2.3087,
    ),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.quick_cases(5)
def test_awkward_contracts(name, solver):
    (problem, truth), (method, shortfall) = AWKWARD[name], SOLVERS[solver]
    assert_earns(rmc.solve(problem, method, seed=1).price(50_000, seed=2), truth, shortfall)


@pytest.mark.parametrize(
    ("name", "shortfall"),
    [
        ("put_1d_50_dates", 0.001),
        ("basket_put_2d", 0.001),
        ("max_call_3d", 0.001),
        ("max_call_5d", 0.001),
        ("max_call_5d_unequal", 0.002),
        ("geometric_put_40d", 0.001),
        ("heston_put_low_feller", 0.003),
    ],
)
@pytest.mark.quick_cases(1)
def test_benchmarks(name, shortfall):
    known = case(name)
    price = rmc.solve(known.problem, seed=1).price(100_000, seed=2)
    assert_earns(price, known.price, shortfall, rounding=known.high - known.price + 5e-4)


UNEQUAL = rmc.GBM([95, 100], 0.05, [0.15, 0.35], [0.08, 0.02])


@pytest.mark.parametrize(
    "problem",
    [
        rmc.Problem(UNEQUAL, rmc.MinPut(100), 2, 8),
        rmc.Problem(UNEQUAL, rmc.Call(90), dates=[0.1, 0.15, 1, 3]),
        rmc.Problem(UNEQUAL, lambda s: s[:, 0] - s[:, 1] - 2, 2, 8),
        rmc.Problem(UNEQUAL, lambda s: np.abs(s.mean(axis=1) - 100), 2, 8),
        rmc.Problem(GBM, lambda s: np.abs(s[:, 0] - 40) - 2, 1, 10),
    ],
)
@pytest.mark.quick_cases(1)
def test_other_contracts_against_quadrature(problem):
    price = rmc.solve(problem, seed=1).price(100_000, seed=2)
    assert_earns(price, rmc.quadrature(problem).price, 0.002)


def test_a_model_with_only_the_required_parts():
    problem = rmc.Problem(OwnGBM(), rmc.Put(40), 1, 10)
    assert_earns(rmc.solve(problem).price(), rmc.quadrature(put(n_dates=10)).price, 0.003)


@pytest.mark.slow
def test_an_unequal_correlated_geometric_put_reduces_to_one_asset():
    model = rmc.GBM([36, 40, 44, 41], 0.06, [0.1, 0.2, 0.3, 0.4], [0, 0.01, 0.02, 0], corr=0.4)
    drift, covariance = log_moments(model)
    variance = covariance.mean()
    dividend = 0.06 - drift.mean() - variance / 2
    level = rmc.GBM(model.spot.prod() ** 0.25, 0.06, variance**0.5, dividend)
    truth = rmc.quadrature(rmc.Problem(level, rmc.Put(42), 1, 10)).price
    for payoff in (rmc.GeometricPut(42), lambda s: 42 - s.prod(axis=1) ** 0.25):
        assert_earns(rmc.solve(rmc.Problem(model, payoff, 1, 10)).price(50_000), truth, 0.002)


def test_it_shows_its_choices_and_effort_buys_paths():
    low, high = (rmc.solve(put(n_dates=4), effort=effort) for effort in (0.1, 3))
    assert {"design", "emulator", "n_sites", "batch_size", "features"} <= set(low.choices)
    assert high.rule(0.5).n_paths > 10 * low.rule(0.5).n_paths


GENERAL = "curves cash_call cash_put cash_last_day rising_strike must_stop merton asian knock_in"


@pytest.mark.parametrize("name", GENERAL.split())
@pytest.mark.quick_cases(1)
def test_the_default_solver_reaches_the_true_price(name):
    known = case(name)
    policy = rmc.solve(known.problem, QUICK, seed=1)
    bound = policy.upper_bound(n_outer=200, n_inner=200, n_paths=50_000)
    assert_earns(bound.lower, known.price, 0.002, rounding=5e-4)
    assert (
        known.price - 4 * bound.stderr - 5e-4 < bound.value < known.price + 0.01 * abs(known.price)
    )


@pytest.mark.slow
def test_many_dates_cost_in_proportion_and_lose_nothing():
    few, many = (rmc.solve(put(n_dates=n), effort=0.3) for n in (70, 140))
    assert many.n_simulations < 2.4 * few.n_simulations
    assert_earns(many.price(50_000), rmc.quadrature(many.problem).price, 0.001)


def test_a_users_parts_get_what_the_built_in_ones_get():
    class OnlyAdvance:
        rate, n_assets, start = 0.05, 5, np.full(5, 90.0)

        def advance(self, states, dt, rng):
            return states * np.exp(rng.normal(-0.07 * dt, 0.2 * dt**0.5, states.shape))

    problem = replace(max_call(5, 90), model=OnlyAdvance(), payoff=lambda s: s.max(axis=1) - 100)
    policy = rmc.solve(problem, QUICK)
    price = policy.price(100_000)
    assert_earns(price, case("max_call_5d").price, 0.002)
    assert policy.price(100_000, control=False).stderr > 5**0.5 * price.stderr


@pytest.mark.slow
def test_sv5_beats_never_exercising_early():
    premium = rmc.solve(case("sv5").problem).premium(100_000)
    assert premium.value > 4 * premium.stderr


def test_the_default_budget_shrinks_with_dates_and_rights():
    swing = case("swing").problem
    assert rmc.Auto().choose(replace(swing, rights=20)).n_paths < rmc.Auto().choose(swing).n_paths
    assert [rmc.Auto().choose(put(n_dates=n)).horizon for n in (25, 250)] == [None, 12]
    with pytest.raises(ValueError, match="rights x dates in a wait"):
        rmc.solve(replace(swing, rights=200), rmc.LongstaffSchwartz(n_paths=1_000_000))
