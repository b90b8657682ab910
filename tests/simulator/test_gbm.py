"""The built-in models at the edges of their parameters."""

import numpy as np
import pytest

import rmc_lib as rmc
from rmc_lib.simulator.lognormal import correlation_matrix

RNG = np.random.default_rng


def test_cash_comes_off_each_asset_down_to_zero_and_counts_as_a_yield():
    model = rmc.GBM([10, 2], 0, 0, 0, cash_dividends=[{1.5: 1}, {2.5: 3}])
    start = model.start[None]
    np.testing.assert_allclose(model.advance_with_shocks(start, 2, RNG(0), t=1)[0], [[9, 0]])
    np.testing.assert_allclose(model.lognormal(1, 3).dividend, [0.05, 0.75])
    model.check_states("states", np.array([[9.0, 0]]))
    with pytest.raises(ValueError, match="states"):
        model.check_states("states", np.array([[-9.0, 0]]))


def test_one_still_asset_leaves_no_density():
    model = rmc.GBM([40, 40], 0, [0.2, 0])
    assert not model.has_density and not model.lognormal(0, 1).full_rank


def test_a_correlation_may_reach_one_but_not_pass_it():
    assert correlation_matrix(1, 3).min() == 1
    with pytest.raises(ValueError, match="between -1 and 1"):
        correlation_matrix(1.5, 2)


def test_default_sub_steps_shrink_with_wild_or_fast_volatility():
    def heston(reversion, vol, variance=0.04):
        return rmc.Heston(40, variance, 0, reversion, variance, vol, 0).substeps(1)

    assert heston(1, 0.5) < min(heston(1, 2), heston(10, 0.5), heston(1, 0.5, 0.01))
    assert rmc.ExpOUVol(40, -1, 0, 1, -1, 2, 0).substeps(1) == 400
