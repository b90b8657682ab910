"""The options of least squares on one set of paths."""

import numpy as np

import rmc_lib as rmc


def test_the_control_steadies_least_squares():
    problem, x = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 4), np.linspace(32, 39, 8)
    truth = rmc.quadrature(problem).timing_value(0.5, x)

    def error(control):
        method = rmc.LongstaffSchwartz(rmc.Polynomial(5), 3000, control=control)
        fits = [rmc.solve(problem, method, seed=seed).timing_value(0.5, x) for seed in range(3)]
        return np.mean((fits - truth) ** 2)

    assert error(True) < error(False) / 5
