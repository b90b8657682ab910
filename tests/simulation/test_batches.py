import numpy as np
import pytest
from helpers import Flat, black_scholes_put, put

import rmc_lib as rmc
from rmc_lib.methods.rules import Rule, Rules
from rmc_lib.simulation.batches import Sampler

PROBLEM = put(n_dates=5)
SITES = np.array([[30.0], [38.0], [44.0]])


def test_batches_summarise_their_replicates_as_in_eq_3_7():
    waiting, sizes = Rules(PROBLEM, [Rule()] * 4), np.array([20_000, 10_000, 5_000])
    batches = Sampler(PROBLEM, waiting, 1).batches(SITES, sizes, np.random.default_rng(0))
    values, _ = Sampler(PROBLEM, waiting, 1).sample(
        SITES.repeat(sizes, axis=0), np.random.default_rng(0)
    )
    parts = np.split(values, sizes.cumsum()[:-1])
    np.testing.assert_allclose(batches.variances, [part.var(ddof=1) for part in parts])
    truth = black_scholes_put(SITES[:, 0], 40, 0.06, 0.2, 0.6) - PROBLEM.reward(SITES)
    assert (np.abs(batches.means - truth) < 4 * np.sqrt(batches.variances / sizes)).all()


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
