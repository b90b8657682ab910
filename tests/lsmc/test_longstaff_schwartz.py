"""The backward step of least squares, against Black and Scholes."""

import numpy as np
import pytest
from helpers import black_scholes_put

import rmc_lib as rmc

STEEP = rmc.Problem(rmc.GBM(40, 0.4, 0.6), rmc.Put(50), 2, 2)


@pytest.mark.parametrize("kind", [rmc.LongstaffSchwartz, rmc.TsitsiklisVanRoy])
def test_least_squares_discounts(kind):
    policy, x = rmc.solve(STEEP, kind(rmc.RadialBasis(), 200_000)), np.array([25.0, 35, 45])
    truth = black_scholes_put(x, 50, 0.4, 0.6, 1) - (50 - x)
    np.testing.assert_allclose(policy.timing_value(1, x), truth, atol=0.25)  # 4 standard errors
