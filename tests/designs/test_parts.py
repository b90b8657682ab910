"""The noise model, the reach of a fit and the widening of its sites, against worked examples."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, put

import rmc_lib as rmc
from rmc_lib.beyond.models.widening import widenings
from rmc_lib.designs import probabilistic
from rmc_lib.designs.candidates import Visits
from rmc_lib.designs.metamodel import Metamodel, NoiseModel, smoothing_kernel
from rmc_lib.designs.rules import reach_of
from rmc_lib.support import checks


def test_the_noise_is_a_kernel_average_with_scotts_bandwidth():
    points, variances = np.linspace(0, 1, 32)[:, None], np.linspace(0, 8, 32) ** 2
    width = points.std() / 2
    assert smoothing_kernel(points).lengths == pytest.approx(width)
    weights = np.append(np.exp(-((points - 0.7) ** 2) / (2 * width**2)), 0.01)
    near = np.average(np.append(variances, variances.mean()), weights=weights)
    found = NoiseModel(points, variances).predict(np.array([[0.7], [50]]))
    np.testing.assert_allclose(found, [near, variances.mean()])


def test_a_reach_is_widened_by_a_share_of_its_range():
    np.testing.assert_allclose(reach_of(np.array([[2.0], [6], [3]]), 0.25), [[1], [7]])


def test_variance_is_added_at_once_only_if_the_steps_are_exact():
    problem = put(maturity=2, n_dates=20)
    exact = np.array(widenings(problem, 2)) ** 2 - 1
    np.testing.assert_allclose(0.1 * exact[:, 0], [0, 0, 1, 4])
    stepped = widenings(replace(problem, model=OwnGBM()), 2)[3] ** 2 - 1
    np.testing.assert_allclose(stepped[:4], [15, 15, 10, 0], atol=1e-9)


@pytest.mark.parametrize("model", [put().model, OwnGBM()])
def test_widened_sites_have_the_variance_asked_for(model):
    design = rmc.Probabilistic(in_the_money=False, widen=1.0)
    problem = replace(put(n_dates=4), model=model)
    sites = design.sites(problem, 0.5, 40_000, np.random.default_rng(0))
    variances = np.log(sites).reshape(-1, 4).var(axis=0) / 0.2**2
    np.testing.assert_allclose(variances, [0.5, 0.5, 0.75, 1.5], rtol=4 * (2 / 10_000) ** 0.5)


def test_the_integrated_loss_counts_every_path_but_only_those_in_the_money_lose():
    visits = Visits(Metamodel(put(), 0.2, rmc.Kriging(), 10), np.array([[30.0], [35], [45], [50]]))
    found = visits.integrated_loss(np.zeros(2), np.array([1.0, 9]))
    assert found == pytest.approx((1 + 3) / 4 / np.sqrt(2 * np.pi))


def test_the_noises_floor_is_a_share_of_the_pooled_variance():
    points = np.linspace(0, 1, 32)[:, None]
    assert NoiseModel(points, 3200.0 * (points[:, 0] == 1)).predict(points[:1]) == pytest.approx(2)


@pytest.mark.parametrize(("every", "fits"), [(4, [3, 7, 10]), (None, [3])])
def test_the_kernel_is_fitted_again_after_so_many_sites(monkeypatch, every, fits):
    seen, fit = [], Metamodel.fit

    def spy(self, batches, provisional=False):
        seen.append(len(batches.sites))
        return fit(self, batches)

    monkeypatch.setattr(Metamodel, "fit", spy)
    design = rmc.LHS(rmc.Box([25], [40]))
    rmc.solve(put(n_dates=2), rmc.Sequential(design, n_sites=10, refit_every=every))
    assert seen == fits


def test_a_search_for_sites_in_the_money_ends_at_its_budget(monkeypatch):
    drawn = []
    monkeypatch.setattr(
        rmc.Probabilistic, "_draw", lambda *a: drawn.append(a[3]) or np.empty((0, 1))
    )
    for n, budget in ((10, 200_000), (20_000, 400_000)):
        drawn.clear()
        rmc.Probabilistic().sites(put(), 0.2, n, np.random.default_rng(0))
        assert sum(drawn) == budget


def test_widened_walks_also_spread_a_spot_that_the_payoff_remembers():
    asian = rmc.Problem(put().model, rmc.Asian(rmc.Put(40), fixings=[0, 1]), 1, 2)
    rng = np.random.default_rng(0)
    walks = [probabilistic._walk(asian, 0, 50, rng, np.array([s, 1.0]))[0] for s in (1, 2)]
    assert [np.ptp(states[:, 1]) > 0 for states in walks] == [False, True]


def test_a_pool_of_walks_fits_in_memory_and_is_topped_up_if_that_is_cheap(monkeypatch):
    monkeypatch.setattr(checks, "MAX_STORED_NUMBERS", 4 * 5 * 2 * 30)
    problem = rmc.Problem(OwnGBM(), rmc.Asian(rmc.Put(40)), 1, 5)
    rng = np.random.default_rng(0)
    pool = rmc.Probabilistic().prepared(problem, rng)
    assert len(pool.states[0]) == 30 and len(pool.sites(problem, 0.2, 100, rng)) == 100


def test_a_lattice_is_the_smallest_that_holds_the_sites():
    grid = rmc.Grid(rmc.Box([0] * 3, [1] * 3))
    assert len(grid._propose(3, 28, None)) == 64
    with pytest.raises(ValueError, match="the lattice's size"):
        grid._propose(30, 2, None)
