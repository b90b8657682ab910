"""The options of `Sequential` in pairs, and refining a policy."""

import itertools

import numpy as np
import pytest
from helpers import assert_earns, put

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case

BOX = rmc.LHS(rmc.Box(25, 40))
OPTIONS = {
    "emulator": rmc.Kriging(rmc.Matern52(4), interpolate=True),
    "batch_size": 1,
    "features": rmc.Logs(),
    "horizon": 2,
    "per_round": 3,
    "refit_every": 2,
    "tolerance": 1e-6,
    "n_boundary": 3,
    "acquisition": rmc.ZC(),
    **dict.fromkeys(["control", "smooth_noise", "adaptive_batches", "warm_start", "guard"], True),
}


@pytest.mark.slow
def test_every_pair_of_options_earns_most_of_the_premium():
    """Never exercising early earns 3.844 of the true 4.360. One path a site does little better."""
    problem = put(spot=36, n_dates=4)
    paths = rmc.simulate(problem, 4000)
    best = rmc.solve(problem).price(paths=paths).value
    for pair in itertools.combinations(OPTIONS.items(), 2):
        settings = {"n_sites": 16, "batch_size": 300, "n_pilot": 100} | dict(pair)
        if settings["batch_size"] == 1:
            settings |= {"n_sites": 150, "n_initial": 140}
        policy = rmc.solve(problem, rmc.Sequential(BOX, **settings))
        premium = 4.360 - 3.844
        lost = (best - policy.price(paths=paths).value) / premium
        assert -0.1 < lost < (0.8 if settings["batch_size"] == 1 else 0.2), pair


@pytest.mark.slow
def test_refining_keeps_the_old_batches_and_earns_more():
    known = case("max_call_2d")
    rough = rmc.solve(
        known.problem, rmc.Batched(rmc.Sobol(rmc.Box(50, 160)), n_sites=25, batch_size=30)
    )
    finer = rough.refine(80, 200, seed=3)
    old, new = (policy.rule(1).batches for policy in (rough, finer))
    np.testing.assert_array_equal(new.means[:25], old.means)
    assert len(new.means) == 105
    assert rough.price(50_000).interval(0.9999)[1] < finer.price(50_000).value
    assert_earns(finer.price(50_000), known.price, 0.01)
    with pytest.raises(ValueError, match="fitted by kriging"):
        rmc.solve(known.problem, rmc.LongstaffSchwartz(n_paths=500)).refine()
