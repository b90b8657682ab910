"""Which combinations of the shocks are hedged."""

import numpy as np
import pytest

import rmc_lib as rmc
from rmc_lib.beyond.control import factors

RNG = np.random.default_rng


class Spread:
    """Pays on the first two of many assets, and says so in its features."""

    def __call__(self, prices):
        return 3 * prices[:, 0] - 4 * prices[:, 1] + 1000

    def features(self, problem, date, states):
        return states[:, :2]


class WeightedSpread(Spread):
    def weights(self, prices):
        return np.eye(prices.shape[1])[0] * 3 - np.eye(prices.shape[1])[1] * 4


@pytest.mark.parametrize(
    ("payoff", "kind"), [(Spread(), factors.Steepest), (WeightedSpread(), factors.Pooled)]
)
def test_an_own_payoff_on_many_assets_is_hedged_along_its_gradient(payoff, kind):
    problem = rmc.Problem(rmc.GBM([100] * 6, 0.05, 0.2), payoff, 1, 2)
    chosen, z = factors.suggest_factors(problem), RNG(0).normal(size=(9, 6))
    assert isinstance(chosen, kind)
    found = chosen(problem, np.full((9, 6), 100.0), z)
    np.testing.assert_allclose(found[:, 0], 0.6 * z[:, 0] - 0.8 * z[:, 1])


def test_very_many_assets_are_hedged_by_the_market_first():
    vols = np.linspace(0.1, 0.4, 51)
    problem = rmc.Problem(rmc.GBM([100] * 51, 0.05, vols), Spread(), 1, 2)
    directions = factors.suggest_factors(problem).directions
    np.testing.assert_allclose(directions.T @ directions, np.eye(5), atol=1e-12)
    np.testing.assert_allclose(np.abs(directions[:, 0]), vols / np.linalg.norm(vols))


def test_ranked_shocks_are_whitened_in_the_order_of_the_prices():
    corr = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
    problem = rmc.Problem(rmc.GBM([100] * 3, 0.05, 0.2, corr=corr), rmc.MaxCall(100), 1, 2)
    z, order = RNG(0).normal(size=(5, 3)), [1, 2, 0]
    own = problem.model.correlated(z)[:, order]
    expected = np.linalg.solve(np.linalg.cholesky(corr[order][:, order]), own.T).T
    states = np.tile([80.0, 120, 100], (5, 1))
    np.testing.assert_allclose(factors.Ranked(3, lowest=False)(problem, states, z), expected)


def test_a_pooled_shock_weighs_each_asset_by_its_price_and_its_vol():
    problem = rmc.Problem(rmc.GBM([10, 10], 0, [0.1, 0.2]), rmc.Put(10), 1, 2)
    found = factors.Pooled()(problem, np.tile([30.0, 20], (2, 1)), np.eye(2))
    np.testing.assert_allclose(found[:, 0], [0.6, 0.8])
