"""Contracts and models at the edge of what a part of the solver assumes."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, put
from scipy import stats

import rmc_lib as rmc
from rmc_lib.designs import space_filling
from rmc_lib.kriging import likelihood


def test_your_payoff_pays_nothing_once_it_has_ended():
    class DownAndOut:
        initial_memory = (0.0,)

        def remember(self, memory, prices, t):
            return np.maximum(memory, prices <= 35)

        def alive(self, memory):
            return memory[:, 0] == 0

        def __call__(self, prices, memory):
            return 40 - prices[:, 0]

    problem = replace(put(n_dates=1), payoff=DownAndOut())
    law = stats.lognorm(0.2, scale=40 * np.exp(0.04))
    truth = np.exp(-0.06) * law.expect(lambda s: 40 - s, lb=35, ub=40)
    price = rmc.european(problem, 100_000)
    assert abs(price.value - truth) < 4 * price.stderr
    assert problem.reward(np.array([[30.0, 1.0], [38.0, 0.0]]), 1.0).tolist() == [0, 2]


def test_the_hedge_ratio_of_a_quiet_asset():
    """A call without dividends is European, and here its delta turns within a few percent."""
    problem = rmc.Problem(rmc.GBM(100, 0.01, 0.02), rmc.Call(100), 1, 4)
    prices = np.array([[98.0], [100.0], [101.0]])
    found = rmc.solve(problem, QUICK).hedge_ratio(0.5, prices, n_paths=50_000)
    truth = stats.norm.cdf((np.log(prices / 100) + 0.0102 * 0.5) / (0.02 * 0.5**0.5))
    assert np.all(np.abs(found.value - truth) < 4 * found.stderr)
    assert np.all(found.stderr < 0.02)


def test_the_dual_bound_skips_states_where_waiting_surely_pays():
    """So a call without dividends has no gap, however noisy the inner paths would be."""
    problem = rmc.Problem(rmc.GBM(40, 0.001, 0.4), rmc.Call(40), 1, 5)
    gap = rmc.solve(problem, QUICK).upper_bound(n_outer=200, n_inner=1, n_paths=1000).gap
    assert gap.value == 0


def test_sites_along_the_boundary_do_not_depend_on_units():
    problem = rmc.Problem(rmc.GBM([90, 90], 0.05, 0.2, 0.1), rmc.MaxCall(100), 3, 3)

    def sites(unit):
        kriging = rmc.Kriging(rmc.Matern52([15, 15 * unit], 20))
        method = rmc.Sequential(
            rmc.Sobol(rmc.Box(50, 150)),
            kriging,
            30,
            20,
            features=lambda problem, date, states: states * [1, unit],
            n_initial=30,
            n_boundary=10,
        )
        return rmc.solve(problem, method).rules[0].batches.sites

    plain = sites(1)
    assert len(plain) > 30
    np.testing.assert_array_equal(sites(1024), plain)


def test_a_hopeless_region_is_refused_within_the_memory_limit(monkeypatch):
    monkeypatch.setattr(space_filling, "_MAX_PROPOSED_NUMBERS", 10_000)
    problem, sizes = rmc.Problem(rmc.GBM([40] * 10, 0.06, 0.2), rmc.Put(40), 1, 2), []

    def nothing(points):
        sizes.append(points.size)
        return np.zeros(len(points), dtype=bool)

    with pytest.raises(ValueError, match="rejects nearly all"):
        rmc.LHS(rmc.Box(25, 55, nothing)).sites(problem, 0.5, 10, np.random.default_rng(0))
    assert 1000 < max(sizes) <= 10_000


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


def test_a_hole_inside_the_design_gets_a_warning():
    sites = rmc.GivenSites([20, 20.5, 21, 38, 38.5, 39])
    method = rmc.Batched(sites, rmc.Kriging(rmc.Matern52(1)), 6, 2000)
    policy = rmc.solve(rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 2), method)
    with pytest.warns(UserWarning, match="1 of 2 states"):
        policy.should_exercise(0.5, [[30.0], [20.5]])
