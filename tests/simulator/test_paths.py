"""Paths: only while alive, within memory, and widened."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Flat, OwnGBM, assert_mean, put

import rmc_lib as rmc
from rmc_lib.designs.batches import Sampler
from rmc_lib.designs.rules import Rule, Rules

PROBLEM = put(n_dates=5)


@pytest.mark.parametrize(("timing_value", "steps"), [(-1.0, 100), (1.0, 400)])
def test_paths_are_simulated_only_while_alive(timing_value, steps):
    strategy = Rules(PROBLEM, [Rule(Flat(timing_value))] * 4)
    sampler, site = Sampler(PROBLEM, strategy, 0), np.array([[5.0]])
    assert sampler.batches(site, np.array([100]), np.random.default_rng(0)).n_steps == steps


def test_too_many_stored_paths_are_refused():
    with pytest.raises(ValueError, match=r"limit of 500,000,000.*lower n_paths"):
        rmc.solve(PROBLEM, rmc.LongstaffSchwartz(n_paths=10**12))
    with pytest.raises(ValueError, match="held in memory"):
        rmc.simulate(PROBLEM, 10**12)


N = 20_000


@pytest.mark.parametrize("model", [put().model, OwnGBM()], ids=["exact steps", "walked"])
def test_widening_adds_the_stated_variance(model):
    """A quarter of the draws gain half a year's variance, and another an eighth."""
    problem = replace(put(n_dates=4), model=model)
    sites = rmc.Probabilistic(False, 0.5).sites(problem, 0.5, N, np.random.default_rng(0))
    assert_mean((np.log(sites / 40) - 0.02) ** 2, 0.04 * (0.5 + (0.5 + 0.125) / 4))
