"""The hedging instruments that are built from a model's shocks."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, put

from rmc_lib.beyond.learning import instruments
from rmc_lib.beyond.models.shocks import Shocks

RNG = np.random.default_rng


def test_instruments_have_mean_zero_and_about_a_variance_of_one():
    z = RNG(0).normal(size=(200_000, 30))
    form = np.eye(30)[None] / 60**0.5
    own = instruments.Instruments(np.eye(30, 2), form, instruments._terms(2, 1), (0.2,))
    found = own.values(own.summary(Shocks(z, returns=0.2 * z[:, -1:]))).astype(float)
    assert np.abs(found.mean(axis=1) / found.std(axis=1)).max() < 4 / 200_000**0.5
    np.testing.assert_allclose(found.std(axis=1), 0.8, atol=0.3)


def test_curvature_is_the_quadratic_form_behind_a_change():
    z = RNG(0).normal(size=(20_000, 4))
    expected = np.zeros((4, 4))
    expected[0, 1] = expected[1, 0] = 0.5
    found = instruments._curvature(z, 5 + 30 * z[:, 2] + z[:, 0] * z[:, 1])
    np.testing.assert_allclose(found, expected, atol=4 * (2 / 20_000) ** 0.5)


def test_directions_lead_with_the_prices_and_drop_the_weak():
    slopes = np.zeros((10, 4))
    slopes[[7, 2, 5, 9], range(4)] = 1, 0.9, 0.5, 0.05
    directions, n_own = instruments._directions(slopes, n_assets=2)
    assert n_own == 2
    np.testing.assert_allclose(np.abs(directions), np.eye(10)[:, [7, 2, 5]], atol=1e-12)


def test_curvature_leaves_out_noise_in_any_units():
    z = RNG(0).normal(size=(20_000, 4))
    found = instruments._curvature(z, 1e3 * (z[:, 0] * z[:, 1] + RNG(1).normal(size=20_000)))
    assert np.argwhere(found).tolist() == [[0, 1], [1, 0]]


def test_a_price_that_bends_in_its_shocks_gets_a_form_and_a_further_direction():
    class Bending(OwnGBM):
        def advance(self, states, dt, rng):
            z = rng.normal(size=(len(states), 6))
            return states + z[:, :1] * (1 + 0.5 * z[:, 1:2])

    found = instruments.instruments_of(replace(put(n_dates=2), model=Bending()))
    assert len(found.curvature) == 1
    np.testing.assert_allclose(np.abs(found.directions), np.eye(6, 2), atol=0.1)


def test_returns_are_scaled_by_their_spread():
    found = instruments.instruments_of(replace(put(rate=0, vol=0.05, n_dates=4), rights=2))
    assert found.returns_sd == pytest.approx([0.025], rel=0.05)
