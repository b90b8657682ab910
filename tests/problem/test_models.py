import math

import numpy as np
import pytest
from helpers import assert_earns, assert_mean, black_scholes_put
from scipy.integrate import quad
from scipy.stats import multivariate_normal

import rmc_lib as rmc

CORR = [[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]]
THREE = rmc.GBM([90, 100, 110], 0.05, [0.1, 0.2, 0.3], [0, 0.05, 0.1], CORR)
PAPER = rmc.ExpOUVol(90, -1, 0.1, 1, -2, math.sqrt(2), -0.3, dividend=0.02)
HESTON = rmc.Heston(100, 0.0348, 0.04, 1.15, 0.0348, 0.39, -0.64, dividend=0.02)


def advanced(model, dt, n=200_000):
    return model.advance(np.tile(model.start, (n, 1)), dt, np.random.default_rng(1))


def test_gbm_has_the_lognormal_moments_of_eq_4_1():
    returns = np.log(advanced(THREE, 2.0) / THREE.spot)
    vol = np.array([0.1, 0.2, 0.3])
    centred = returns - 2 * (0.05 - np.array([0, 0.05, 0.1]) - vol**2 / 2)
    assert_mean(centred, 0)
    assert_mean(centred[:, :, None] * centred[:, None], 2 * np.array(CORR) * np.outer(vol, vol))


def test_gbm_density_is_proportional_to_scipys():
    states = advanced(THREE, 1.0, 20)
    law = multivariate_normal(np.log(THREE.spot) + THREE.log_drift, THREE.covariance)
    ratio = THREE.density(1.0, states) / (law.pdf(np.log(states)) / states.prod(axis=1))
    np.testing.assert_allclose(ratio, ratio[0])


@pytest.mark.parametrize("model", [PAPER, HESTON])
def test_discounted_prices_are_martingales_and_shocks_are_standard_normal(model):
    starts = np.tile(model.start, (100_000, 1))
    states, shocks = model.advance_with_shocks(starts, 0.5, np.random.default_rng(2))
    assert_mean(states[:, 0], model.spot * math.exp((model.rate - 0.02) * 0.5))
    assert_mean(shocks, 0)
    assert_mean(shocks[:, :, None] * shocks[:, None], np.eye(2))


def test_the_papers_model_agrees_with_a_plain_euler_scheme():
    rng, n, h = np.random.default_rng(3), 100_000, 0.002
    log_price, y = np.full(n, math.log(90)), np.full(n, -1.0)
    for _ in range(125):
        b, w = math.sqrt(h) * rng.standard_normal((2, n))
        log_price += (0.08 - np.exp(2 * y) / 2) * h + np.exp(y) * (-0.3 * b + math.sqrt(0.91) * w)
        y += (-2 - y) * h + math.sqrt(2) * b

    def summaries(price, y):
        return np.column_stack([np.maximum(100 - price, 0), y, y**2, y * np.log(price / 90)])

    assert_mean(summaries(*advanced(PAPER, 0.25, n).T) - summaries(np.exp(log_price), y), 0)


def heston_put(m, strike, maturity):
    """Lewis's Fourier integral."""

    def integrand(u):
        z = u - 0.5j
        b = m.mean_reversion - 1j * m.corr * m.vol_of_vol * z
        d = np.sqrt(b**2 + m.vol_of_vol**2 * (z**2 + 1j * z))
        g, decay = (b - d) / (b + d), np.exp(-d * maturity)
        level = (b - d) * maturity - 2 * np.log((1 - g * decay) / (1 - g))
        now = (b - d) * (1 - decay) / (1 - g * decay)
        exponent = (m.mean_reversion * m.mean_level * level + m.variance * now) / m.vol_of_vol**2
        return np.exp(1j * u * math.log(forward / strike) + exponent).real / (u**2 + 0.25)

    forward = m.spot * math.exp((m.rate - m.dividend) * maturity)
    integral = quad(integrand, 0, 500, limit=500)[0]
    return math.exp(-m.rate * maturity) * (strike - math.sqrt(forward * strike) / np.pi * integral)


@pytest.mark.parametrize("model", [HESTON, rmc.Heston(100, 0.04, 0.0, 0.5, 0.04, 1.0, -0.9)])
def test_heston_matches_its_fourier_price(model):
    price = rmc.european(rmc.Problem(model, rmc.Put(100), 1, 1), seed=1)
    assert_earns(price, heston_put(model, 100, 1))


@pytest.mark.parametrize(
    "model",
    [
        rmc.Heston(40, 0.04, 0.06, 1, 0.04, 0, 0.5),
        rmc.ExpOUVol(40, math.log(0.2), 0.06, 0, 0, 0, 0.5),
    ],
)
def test_no_vol_of_vol_gives_black_scholes(model):
    price = rmc.european(rmc.Problem(model, rmc.Put(40), 1, 1), seed=1)
    assert_earns(price, black_scholes_put(40, 40, 0.06, 0.2, 1))


@pytest.mark.parametrize("strike", [95, 100])
def test_the_default_step_suits_a_short_contract(strike):
    model = rmc.Heston(100, 0.04, 0.05, 2, 0.04, 1, -0.8)
    price = rmc.european(rmc.Problem(model, rmc.Put(strike), "1W", 1))
    assert_earns(price, heston_put(model, strike, 7 / 365))
