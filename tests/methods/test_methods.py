from dataclasses import replace

import numpy as np
import pytest
from helpers import Flat, assert_earns, put
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm
from sklearn.neighbors import KNeighborsRegressor

import rmc_lib as rmc
from rmc_lib.contracts.cases import case
from rmc_lib.extensions.tuning import TunedMetamodel
from rmc_lib.kriging.incremental import IncrementalPosterior
from rmc_lib.methods.acquisition import local_loss
from rmc_lib.simulation.batches import Batches

PROBLEM = put(spot=36, n_dates=8)
TRUTH = rmc.quadrature(PROBLEM).price
BOX = rmc.Box(25, 40)
FIXED = rmc.Kriging(rmc.Matern52(4))
BASE = rmc.Batched(rmc.LHS(BOX), rmc.Kriging(), 40, 400)
GROWING = rmc.Sequential(rmc.LHS(BOX), FIXED, 40, 400, n_initial=10)

METHODS = {
    "lhs": BASE,
    "grid": replace(BASE, design=rmc.Grid(BOX), emulator=FIXED),
    "probabilistic": replace(BASE, design=rmc.Probabilistic()),
    "given": rmc.Batched(rmc.GivenSites(np.arange(28, 41, 2)), rmc.NaturalSpline(), 7, 5000),
    "least squares": replace(BASE, emulator=rmc.Polynomial(4)),
    "thin plate": replace(BASE, emulator=rmc.ThinPlateSpline()),
    "scikit-learn": replace(BASE, emulator=rmc.Regressor(KNeighborsRegressor(3))),
    "by date": replace(BASE, emulator=lambda date: rmc.Kriging(rmc.Matern52(5 - date))),
    "features": replace(BASE, features=rmc.Logs()),
    **{
        option: replace(BASE, **{option: True})
        for option in ("control", "smooth_noise", "adaptive_batches", "warm_start", "guard")
    },
    "zc-sur": GROWING,
    "zc": replace(GROWING, acquisition=rmc.ZC()),
    "refits": replace(GROWING, emulator=rmc.Kriging(), refit_every=10),
    "polynomial": rmc.LongstaffSchwartz(n_paths=50_000),
    "cells": rmc.LongstaffSchwartz(rmc.BouchardWarin(), 50_000),
    "values": rmc.TsitsiklisVanRoy(rmc.Polynomial(8), 50_000),
}


@pytest.mark.parametrize("name", METHODS)
def test_every_mix_comes_within_one_percent(name):
    # Never exercising early loses 14% here.
    assert_earns(rmc.solve(PROBLEM, METHODS[name], seed=1).price(50_000), TRUTH, shortfall=0.01)


@given(st.floats(-3, 3), st.floats(0.05, 2))
def test_local_loss_is_the_expected_cost_of_the_wrong_sign(mean, sd):
    expected = quad(lambda t: t * norm.pdf(t, -abs(mean), sd), 0, 10 * sd)[0]
    assert local_loss(mean, sd) == pytest.approx(expected, abs=1e-9)


def test_zc_sur_is_the_drop_in_loss_after_an_update():
    fit = FIXED.fit([30, 36], [-0.1, 0.3], 0.02)
    mean, variance = fit.predict([33]), fit.variance([33])
    drop = local_loss(mean, variance**0.5) - local_loss(mean, fit.update([33], mean, 0.05).sd([33]))
    assert rmc.ZCSUR()(mean, variance, np.array([0.05])) == pytest.approx(drop)


def test_an_incremental_posterior_equals_the_updated_one():
    fit = rmc.Kriging(rmc.Matern52(4), rmc.LinearTrend()).fit([28, 30, 36], [0, -0.1, 0.3], 0.02)
    points, chosen, values = np.linspace(25, 40, 16)[:, None], [3, 9, 3], np.array([0.1, 0.2, -0.3])
    watch = IncrementalPosterior(fit, points, 3)
    for i in chosen:
        watch.plan(i, 0.05)
    watch.observe(values)
    exact = fit.update(points[chosen], values, 0.05)
    np.testing.assert_allclose(watch.mean, exact.predict(points), atol=1e-8)
    np.testing.assert_allclose(watch.variance, exact.variance(points), atol=1e-8)


def test_a_sequential_design_gathers_at_the_boundary_and_lowers_the_loss():
    rule = rmc.solve(PROBLEM, GROWING, seed=1).rule(0.5)
    distance = np.abs(rmc.quadrature(PROBLEM).timing_value(0.5, rule.batches.sites))
    assert rule.losses[:, 0].tolist() == list(range(10, 41))
    assert rule.losses[-1, 1] < rule.losses[0, 1] / 2
    assert distance[10:].mean() < distance[:10].mean()


def test_a_design_stops_at_its_tolerance():
    whole = rmc.solve(PROBLEM, GROWING, seed=1).rule(0.875).losses
    tolerance = whole[0, 1] / 2
    cut = rmc.solve(PROBLEM, replace(GROWING, tolerance=tolerance), seed=1).rule(0.875).losses
    assert cut[-1, 0] == whole[whole[:, 1] <= tolerance][0, 0] < 40


def test_one_replicate_a_site_gets_a_nugget():
    policy = rmc.solve(PROBLEM, replace(BASE, n_sites=100, batch_size=1))
    assert policy.rule(0.5).surface.nugget > 0.1


def test_a_silent_batch_borrows_its_neighbours_variance():
    points, variances = np.linspace(0, 1, 21)[:, None], np.where(np.arange(21) == 10, 0.0, 1.0)
    batches = Batches(30 + points, np.zeros(21), variances, np.full(21, 50), 0)
    fit = TunedMetamodel(PROBLEM, 0.5, FIXED, 50, smooth_noise=True).fit(batches)
    assert fit.noise[10] > 0.4 / 50


def test_adaptive_batches_follow_the_noise_at_the_same_cost():
    batches = rmc.solve(PROBLEM, METHODS["adaptive_batches"]).rule(0.5).batches
    assert batches.sizes.sum() == pytest.approx(40 * 400, abs=20)
    assert np.corrcoef(batches.sizes, batches.variances)[0, 1] > 0.5


def test_an_emulator_that_always_stops_never_takes_a_zero_payoff():
    policy = rmc.solve(PROBLEM, replace(BASE, emulator=Flat(-1.0)))
    assert policy.should_exercise(0.5, [39, 40, 45]).tolist() == [True, False, False]


def test_the_guard_overrules_a_stop_that_surely_loses():
    call = rmc.Problem(PROBLEM.model, rmc.Call(30), 1, 8)
    eager = replace(BASE, emulator=Flat(-1.0))
    assert rmc.solve(call, eager).should_exercise(0.5, [35, 80]).all()
    assert not rmc.solve(call, replace(eager, guard=True)).should_exercise(0.5, [35, 80]).any()


def test_simulations_are_counted():
    assert rmc.solve(PROBLEM, METHODS["cells"]).n_simulations == 8 * 50_000
    waiting = rmc.solve(PROBLEM, replace(BASE, emulator=Flat(1.0)))
    assert waiting.n_simulations == 40 * 400 * sum(range(8))


@pytest.mark.parametrize("method", [None, rmc.LongstaffSchwartz(rmc.Polynomial(2), 60_000)])
def test_results_do_not_depend_on_the_threads(method):
    def price(n):
        with rmc.threads(n):
            return rmc.solve(case("max_call_3d").problem, method, seed=1).price(60_000).value

    assert price(1) == price(3)


def test_misuse_is_named():
    with pytest.raises(ValueError, match=r"n_sites is 50,000, above the limit of 5,000"):
        replace(BASE, n_sites=50_000)
    with pytest.raises(TypeError, match="needs Kriging"):
        rmc.solve(PROBLEM, replace(GROWING, emulator=rmc.Polynomial()))
    with pytest.raises(ValueError, match="without NaN"):
        rmc.solve(PROBLEM, replace(BASE, emulator=Flat(np.nan)))
    with pytest.raises(ValueError, match="one or the other"):
        rmc.solve(PROBLEM, BASE, effort=2)
