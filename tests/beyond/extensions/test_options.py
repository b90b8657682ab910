"""The options of the two algorithms, each against a worked example."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import WAIT, put, still

import rmc_lib as rmc
from rmc_lib.beyond.extensions import options
from rmc_lib.designs.batches import Sampler
from rmc_lib.designs.rules import Rule, Rules

RNG = np.random.default_rng
STILL = still(rmc.Put(40), dates=[1, 2, 3, 4])
YEAR = np.exp(-0.1)


def test_waiting_is_worth_at_least_the_next_payoff_at_the_forward():
    def rising(prices, t):
        return np.maximum(prices[:, 0] - 30 * t, 0)

    rising.convex = True
    problem = rmc.Problem(rmc.GBM(100, 0.1, 0.2), rising, 3, 3)
    states = np.array([[100.0]])
    assert options.waiting_floor(problem, 1, states) == pytest.approx(100 - 90 * YEAR)
    assert options.worth_asking(problem, 2, states, np.array([10.0])).tolist() == [0]


def test_boundary_sites_are_those_that_the_next_step_carries_across():
    problem = put(vol=0.01, rate=0, n_dates=4)
    at_35 = Rule(SimpleNamespace(predict=lambda points: points[:, 0] - 35))
    everywhere = rmc.LHS(rmc.Box([25], [40]))
    later = Rules(problem, [WAIT, WAIT, at_35])
    design = options.AlongBoundary(everywhere, everywhere, 5, later, 1, None)
    sites = design.sites(problem, 0.5, 3, RNG(0))
    assert len(sites) == 8 and np.abs(sites[3:] - 35).max() < 4 * 0.175


def test_the_stock_of_batches_is_filled_with_the_best_candidates():
    stock = object.__new__(options.PrefetchedCandidates)
    stock.states, stock.scores = np.arange(30.0, 36)[:, None], np.array([0.0, 5, 1, 4, 3, 2])
    stock.sizes, stock.lookahead, stock.stock = np.full(6, 2), 3, {}
    sampler = Sampler(STILL, Rules(STILL, [WAIT] * 3), 2)
    assert stock.simulate([1], sampler, RNG(0)).means == pytest.approx(9 * YEAR - 9)
    assert sorted(stock.stock) == [3, 4]
    stock.simulate([0], sampler, RNG(0))
    assert sorted(stock.stock) == [1, 3, 4, 5]
