"""What is made of paths that a user supplies."""

from dataclasses import replace

import numpy as np
import pytest

import rmc_lib as rmc
from rmc_lib.beyond.models import laws
from rmc_lib.beyond.models.trials import stays_positive

RNG = np.random.default_rng


def test_given_paths_give_up_their_law():
    model = rmc.GBM([40] * 4, 0.05, 0.3, 0.02, 0.5)
    problem = rmc.Problem(model, rmc.Put(40), dates=[1, 3])
    paths = rmc.simulate(problem, 80_000).states.swapaxes(0, 1)
    law = laws.fitted_lognormal(replace(problem, model=rmc.Scenarios(paths, 0.05)))
    np.testing.assert_allclose(law.vol, 0.3, atol=4 * 0.3 / 80_000**0.5)
    np.testing.assert_allclose(law.dividend, 0.02, atol=4 * 0.23 / 40_000**0.5)
    np.testing.assert_allclose(law.corr, model.corr, atol=4 * 0.75 / 40_000**0.5)


def test_given_paths_with_one_still_asset_have_no_law():
    problem = rmc.Problem(rmc.GBM([40] * 4, 0, [0.2, 0.2, 0.2, 0]), rmc.Put(40), 3, 3)
    paths = rmc.simulate(problem, 100).states.swapaxes(0, 1)
    assert laws.fitted_lognormal(replace(problem, model=rmc.Scenarios(paths, 0))) is None


def test_given_paths_are_split_whatever_their_order_and_may_be_negative():
    paths = RNG(0).normal(size=(10, 2))
    dynamics, backwards = (
        rmc.Problem(rmc.Scenarios(rows, 0, held_out=0.3), rmc.Put(1), 1, 2).dynamics
        for rows in (paths, paths[::-1])
    )
    assert [len(dynamics.given_paths(held)) for held in (True, False)] == [3, 7]
    np.testing.assert_array_equal(backwards.given_paths(True), dynamics.given_paths(True)[::-1])
    assert not stays_positive(dynamics)


def test_given_paths_with_an_index_column_or_on_their_side_are_refused():
    paths = RNG(0).normal(size=(10, 2))
    with pytest.raises(ValueError, match="counts the rows"):
        rmc.Problem(rmc.Scenarios(np.c_[np.arange(10), paths], 0), rmc.Put(1), 1, 3)
    with pytest.raises(ValueError, match="transposed"):
        rmc.Problem(rmc.Scenarios(np.c_[np.ones(10), paths].T, 0), rmc.Put(1), 1, 2)
