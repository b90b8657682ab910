"""The commodity model's moments."""

import numpy as np
import pytest
from helpers import assert_mean

import rmc_lib as rmc

GAS = rmc.MeanReverting(rmc.Curve({0.55: 20, 1: 24}), 0.05, 4, 0.7)
STORE = rmc.Storage(6, inject=1, withdraw=2, end=0, cost=0.1)


@pytest.mark.parametrize("speeds", [4, [8, 0], [20, 2, 0.1]])
def test_mean_reverting_prices_have_the_forward_as_mean_and_the_right_variance(speeds):
    n = np.size(speeds)
    vols, corr = np.array([0.7, 0.2, 0.3][:n]), 0.3 + 0.7 * np.eye(n)
    model = rmc.MeanReverting(GAS.forward, 0, speeds, vols, corr)
    prices = rmc.simulate(rmc.Problem(model, STORE, dates=[0.1, 0.9]), 50_000).states[..., 0]
    assert_mean(prices.T, [20, 24])
    sums = np.add.outer(np.ravel(speeds), np.ravel(speeds)) + 1e-12
    variance = np.sum(np.outer(vols, vols) * corr * -np.expm1(-0.9 * sums) / sums)
    assert_mean((np.log(prices[1] / 24) + variance / 2) ** 2, variance)
