"""One step of each model, against its exact law."""

import numpy as np
import pytest
from scipy.stats import norm

import rmc_lib as rmc

RNG = np.random.default_rng


@pytest.mark.parametrize("variance", [0.3, 0.001], ids=["quadratic", "exponential"])
def test_a_heston_step_has_the_exact_moments_and_a_martingale_price(variance):
    """By quadrature over the variance's normal. The price's own normal is integrated exactly."""
    kappa, theta, xi, rho, h = 1.5, 0.04, 0.9, -0.6, 0.25
    model = rmc.Heston(1, variance, 0, kappa, theta, xi, rho, step=h)
    z = np.linspace(-8, 8, 40_001)
    odds, starts = norm.pdf(z) / norm.pdf(z).sum(), np.tile(model.start, (len(z), 1))
    at_0, at_1, revealed = np.empty((3, len(z), 2))
    model._move(starts, np.array([z, 0 * z]), h, at_0, revealed)
    model._move(starts, np.array([z, 0 * z + 1]), h, at_1, revealed)
    after, own, decay = at_0[:, 1], (at_1[:, 0] - at_0[:, 0]) ** 2, np.exp(-kappa * h)
    mean = theta + (variance - theta) * decay
    spread = xi**2 * (1 - decay) / kappa * (variance * decay + theta * (1 - decay) / 2)
    np.testing.assert_allclose([odds @ after, odds @ (after - mean) ** 2], [mean, spread], 1e-6)
    np.testing.assert_allclose(own, (1 - rho**2) * h * (variance + after) / 2)
    assert odds @ np.exp(at_0[:, 0] + own / 2) == pytest.approx(1, abs=1e-7)
    slope = np.polyfit(after, at_0[:, 0], 1)[0]
    assert slope == pytest.approx(rho / xi + h / 2 * (kappa * rho / xi - 0.5))
    np.testing.assert_array_equal(revealed, np.c_[0 * z + 1, z])


def test_a_curve_of_vols_is_read_over_the_step_itself():
    vols, starts = rmc.Curve({1: 0.2, 1.5: 0.1, 2: 0.7, 3: 0.9}), np.full((8000, 1), 40.0)
    models = [
        rmc.GBM(40, 0, vols),
        rmc.Merton(40, 0, vols, 0, 0, 0),
        rmc.MeanReverting(40, 0, 1e-6, vols),
    ]
    spreads = [np.log(model.advance(starts, 1, RNG(0), t=1)).std() for model in models]
    np.testing.assert_allclose(spreads, 0.5, rtol=4 / 16_000**0.5)


def test_a_second_factor_is_not_counted_twice():
    model = rmc.MeanReverting(20, 0, [1e-9, 1e-9], [0, 0])
    np.testing.assert_allclose(model.advance(np.array([[30.0, 0.2]]), 1, RNG(0), 1), [[30, 0.2]])


def test_impossible_parameters_and_states_are_refused_and_no_others():
    assert rmc.Heston(40, 0.04, 0, 1, 0.04, 0.5, 0.5, step=3).step == 3
    with pytest.raises(ValueError, match="step must be below"):
        rmc.Heston(40, 0.04, 0, 1, 0.04, 4, 0.5, step=0.5)
    with pytest.raises(ValueError, match="variances of at least 0"):
        rmc.Heston(40, 0.04, 0, 1, 0.04, 1, 0).check_states("x", np.array([[9.0, 1], [9, -1]]))
    with pytest.raises(ValueError, match="forward"):
        rmc.MeanReverting(rmc.Curve({1: 20, 2: -1}), 0, 1, 0.2)
