"""Sites along the boundary, and batches that are simulated ahead."""

import numpy as np
from helpers import black_scholes_put, put

import rmc_lib as rmc

BOX = rmc.LHS(rmc.Box(25, 40))


def test_looking_ahead_keeps_batches_sound():
    method = rmc.Sequential(BOX, rmc.Kriging(rmc.Matern52(4)), 40, 200, lookahead=8, n_pilot=10)
    policy = rmc.solve(put(n_dates=2), method)
    batches = policy.rule(0.5).batches
    truth = black_scholes_put(batches.sites[:, 0], 40, 0.06, 0.2, 0.5) - (40 - batches.sites[:, 0])
    assert np.abs((batches.means - truth) / np.sqrt(batches.variances / 200)).max() < 4
    assert len(set(batches.means)) == 40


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
