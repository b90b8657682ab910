"""Smoothed noise, adaptive batches, the warm start and the guard."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Flat, put

import rmc_lib as rmc
from rmc_lib.beyond.extensions.options import TunedMetamodel, waiting_floor
from rmc_lib.designs.batches import Batches
from rmc_lib.kriging import likelihood

PROBLEM = put(spot=36, n_dates=8)
BOX = rmc.Box(25, 40)
FIXED = rmc.Kriging(rmc.Matern52(4))
BASE = rmc.Batched(rmc.LHS(BOX), rmc.Kriging(), 40, 400)


def test_a_silent_batch_borrows_its_neighbours_variance():
    points, variances = np.linspace(0, 1, 21)[:, None], np.where(np.arange(21) == 10, 0.0, 1.0)
    batches = Batches(30 + points, np.zeros(21), variances, np.full(21, 50), 0)
    fit = TunedMetamodel(PROBLEM, 0.5, FIXED, 50, smooth_noise=True).fit(batches)
    assert fit.noise[10] > 0.4 / 50


def test_adaptive_batches_follow_the_noise_at_the_same_cost():
    batches = rmc.solve(PROBLEM, replace(BASE, adaptive_batches=True)).rule(0.5).batches
    assert batches.sizes.sum() == pytest.approx(40 * 400, abs=20)
    assert np.corrcoef(batches.sizes, batches.variances)[0, 1] > 0.5


def test_the_guard_overrules_a_stop_that_surely_loses():
    call = rmc.Problem(PROBLEM.model, rmc.Call(30), 1, 8)
    eager = replace(BASE, emulator=Flat(-1.0))
    assert rmc.solve(call, eager).should_exercise(0.5, [35, 80]).all()
    assert not rmc.solve(call, replace(eager, guard=True)).should_exercise(0.5, [35, 80]).any()


def test_a_warm_design_grows_on_the_later_kernel_and_then_fits_its_own(monkeypatch):
    searches, search = [], likelihood.minimize
    monkeypatch.setattr(
        likelihood, "minimize", lambda *a, **k: searches.append(1) or search(*a, **k)
    )
    method = rmc.Sequential(
        rmc.LHS(rmc.Box(25, 40)), rmc.Kriging(), 15, 50, refit_every=15, warm_start=True
    )
    policy = rmc.solve(put(n_dates=5), method)
    assert len({rule.surface.kernel.variance for rule in policy.rules}) == 4
    assert len(searches) == 4 + 1  # The first date to be fitted has no kernel to borrow.


def test_the_floor_is_the_discounted_payoff_at_the_forward():
    states = np.array([[50.0], [30.0]])
    call = rmc.Problem(rmc.GBM(40, 0.06, 0.2, 0.02), rmc.Call(40), 1, 4)
    floor = np.exp(-0.015) * (50 * np.exp(0.01) - 40)
    np.testing.assert_allclose(waiting_floor(call, 0, states), [floor, 0])
    assert (waiting_floor(PROBLEM, 0, states) <= PROBLEM.reward(states)).all()
    assert waiting_floor(put(rate=-0.01), 0, states)[1] > 10
