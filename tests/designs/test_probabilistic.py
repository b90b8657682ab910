"""Sites that are simulated, and the lattice."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, put

import rmc_lib as rmc
from rmc_lib.support import checks


@pytest.mark.parametrize("model", [put().model, OwnGBM()])
def test_widened_sites_have_the_variance_asked_for(model):
    design = rmc.Probabilistic(in_the_money=False, widen=1.0)
    problem = replace(put(n_dates=4), model=model)
    sites = design.sites(problem, 0.5, 40_000, np.random.default_rng(0))
    variances = np.log(sites).reshape(-1, 4).var(axis=0) / 0.2**2
    np.testing.assert_allclose(variances, [0.5, 0.5, 0.75, 1.5], rtol=4 * (2 / 10_000) ** 0.5)


def test_widened_walks_also_spread_a_spot_that_the_payoff_remembers():
    asian = rmc.Problem(put().model, rmc.Asian(rmc.Put(40), fixings=[0, 1]), 1, 2)
    rng = np.random.default_rng(0)
    sites = [rmc.Probabilistic(False, widen).sites(asian, 0.5, 50, rng) for widen in (0, 1)]
    assert [np.ptp(states[:, 1]) > 0 for states in sites] == [False, True]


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
