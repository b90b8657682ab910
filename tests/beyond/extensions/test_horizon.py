"""When a kriged value may end paths early."""

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.extensions.follow import Ending
from rmc_lib.beyond.extensions.horizon import Horizons, _predicts_unseen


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
