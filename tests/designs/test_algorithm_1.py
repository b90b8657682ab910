"""Batches, their noise, and the stopping rule that comes of them."""

from dataclasses import replace

import numpy as np
from helpers import Flat, black_scholes_put, put

import rmc_lib as rmc
from rmc_lib.designs.batches import Sampler
from rmc_lib.designs.rules import Rule, Rules

PROBLEM = put(spot=36, n_dates=8)
BOX = rmc.Box(25, 40)
BASE = rmc.Batched(rmc.LHS(BOX), rmc.Kriging(), 40, 400)


def test_one_replicate_a_site_gets_a_nugget():
    policy = rmc.solve(PROBLEM, replace(BASE, n_sites=100, batch_size=1))
    assert policy.rule(0.5).surface.nugget > 0.1


def test_an_emulator_that_always_stops_never_takes_a_zero_payoff():
    policy = rmc.solve(PROBLEM, replace(BASE, emulator=Flat(-1.0)))
    assert policy.should_exercise(0.5, [39, 40, 45]).tolist() == [True, False, False]


SHORT = put(n_dates=5)
SITES = np.array([[30.0], [38.0], [44.0]])


def test_batches_summarise_their_replicates_as_in_eq_3_7():
    waiting, sizes = Rules(SHORT, [Rule()] * 4), np.array([20_000, 10_000, 5_000])
    batches = Sampler(SHORT, waiting, 1).batches(SITES, sizes, np.random.default_rng(0))
    values, _ = Sampler(SHORT, waiting, 1).sample(
        SITES.repeat(sizes, axis=0), np.random.default_rng(0)
    )
    parts = np.split(values, sizes.cumsum()[:-1])
    np.testing.assert_allclose(batches.variances, [part.var(ddof=1) for part in parts])
    truth = black_scholes_put(SITES[:, 0], 40, 0.06, 0.2, 0.6) - SHORT.reward(SITES)
    assert (np.abs(batches.means - truth) < 4 * np.sqrt(batches.variances / sizes)).all()
