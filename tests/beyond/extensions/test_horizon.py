"""When a kriged value may end paths early."""

import numpy as np
import pytest
from helpers import black_scholes_put, put

import rmc_lib as rmc
from rmc_lib.beyond.extensions.follow import Ending
from rmc_lib.beyond.extensions.options import Horizons, _predicts_unseen
from rmc_lib.beyond.learning.values import learn_control
from rmc_lib.pricing.prices import never_early


@pytest.mark.parametrize(
    ("miss", "noise", "trusted"), [(0.02, 1e-6, True), (0.04, 1e-6, False), (0.04, 1e-3, True)]
)
def test_a_value_must_predict_unseen_batches_up_to_their_noise(miss, noise, trusted):
    sites = np.random.default_rng(0).uniform(size=100)
    values = np.where(np.arange(100) < 80, 10, 10 + miss)
    fit = rmc.Kriging(rmc.Matern52(0.5), rmc.ConstantTrend()).fit(sites, values, noise)
    assert _predicts_unseen(fit) is trusted


def test_paths_end_on_the_first_value_that_is_half_a_spacing_away():
    horizons = Horizons(put(n_dates=30), 6, None, 100, seed=0)
    horizons.endings = [Ending(on, len) for on in (23, 17, 11)]
    assert [horizons.ending(index).on for index in (8, 9, 20)] == [11, 17, 23]
    assert horizons.ending(21) is None


def test_a_value_is_due_every_few_dates_from_the_end_and_is_the_true_one():
    problem = put(rate=0.0, n_dates=8)
    horizons, rules = Horizons(problem, 3, None, 3000, 0), never_early(problem)
    control = learn_control(problem, problem.start, 0)
    for index in range(8):
        horizons.extend(rules, index, control)
    assert [ending.on for ending in horizons.endings] == [4]
    (ending,), prices = horizons.endings, np.array([36.0, 40, 44])
    truth = black_scholes_put(prices, 40, 0, 0.2, 3 / 8)
    np.testing.assert_allclose(ending.value(prices[:, None]), truth, atol=0.02)
