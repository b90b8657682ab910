"""A user's payoff with a memory of its own."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, assert_earns, put
from scipy import stats

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case


@pytest.mark.slow
def test_a_payoffs_own_memory_matches_the_wrapper():
    class Lowest:
        initial_memory = (1e3,)

        def remember(self, memory, prices, t):
            return np.minimum(memory, prices)

        def __call__(self, prices, memory):
            return (45 - prices[:, 0]) * (memory[:, 0] <= 35)

    known = case("knock_in")
    policy = rmc.solve(replace(known.problem, payoff=Lowest()), QUICK)
    assert_earns(policy.price(100_000), known.price, 0.003)


def test_your_payoff_pays_nothing_once_it_has_ended():
    class DownAndOut:
        initial_memory = (0.0,)

        def remember(self, memory, prices, t):
            return np.maximum(memory, prices <= 35)

        def alive(self, memory):
            return memory[:, 0] == 0

        def __call__(self, prices, memory):
            return 40 - prices[:, 0]

    problem = replace(put(n_dates=1), payoff=DownAndOut())
    law = stats.lognorm(0.2, scale=40 * np.exp(0.04))
    truth = np.exp(-0.06) * law.expect(lambda s: 40 - s, lb=35, ub=40)
    price = rmc.european(problem, 100_000)
    assert abs(price.value - truth) < 4 * price.stderr
    assert problem.reward(np.array([[30.0, 1.0], [38.0, 0.0]]), 1.0).tolist() == [0, 2]


@pytest.mark.parametrize("payoff", [rmc.MaxCall(100), rmc.MinPut(100)])
@pytest.mark.parametrize(("n_draws", "precision"), [(7, np.float64), (64, np.float32)])
def test_the_quick_mean_is_the_mean_payoff(payoff, n_draws, precision):
    rng = np.random.default_rng(0)
    prices, growth = rng.uniform(70, 130, (9, 3)), rng.uniform(0.7, 1.3, (3, n_draws))
    expected = np.mean([payoff(prices * column) for column in growth.T], axis=0)
    np.testing.assert_allclose(payoff.mean_over(prices, growth.astype(precision)), expected, 1e-5)
