"""The built-in models' moments and densities."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_earns, assert_mean, black_scholes_put, log_moments, put
from scipy.stats import lognorm, multivariate_normal

import rmc_lib as rmc


@pytest.mark.parametrize(
    "model",
    [
        lambda **curves: rmc.Heston(
            40, 0.04, mean_reversion=1, mean_level=0.04, vol_of_vol=1e-4, **curves
        ),
        lambda **curves: rmc.ExpOUVol(
            40, np.log(0.2), mean_reversion=1, mean_level=np.log(0.2), vol_of_vol=0, **curves
        ),
    ],
)
def test_volatility_models_take_curves(model):
    curves = {"rate": rmc.Curve({0.3: 0.0, 1: 0.1}), "dividend": rmc.Curve({0.6: 0.05, 1: 0})}
    price = rmc.european(replace(put(n_dates=4), model=model(corr=0, **curves)), 50_000)
    assert_earns(price, black_scholes_put(40 * np.exp(-0.03), 40, 0.07, 0.2, 1))


def test_the_density_is_lognormal():
    x = np.linspace(20, 70, 9)
    ratio = put().model.density(0.5, x[:, None]) / lognorm.pdf(
        x, 0.2 * 0.5**0.5, scale=40 * np.exp(0.02)
    )
    np.testing.assert_allclose(ratio, ratio[0])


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
    drift, covariance = log_moments(THREE)
    law = multivariate_normal(np.log(THREE.spot) + drift, covariance)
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


def test_a_dividend_today_lowers_the_start():
    model = rmc.GBM(42, 0.06, 0.2, cash_dividends={"2027-01-05": 2})
    problem = rmc.Problem(model, rmc.Put(40), 1, 1, today="2027-01-05")
    assert_earns(rmc.european(problem, 20_000), black_scholes_put(40, 40, 0.06, 0.2, 1))


@pytest.mark.slow
def test_the_default_step_of_the_papers_model_holds_under_strong_correlation():
    """The true price inverts the characteristic function of fine steps, extrapolated to none."""
    model = rmc.ExpOUVol(112, -1.05, 0.03, 5.48, -1.94, 1.01, -0.82)
    assert_earns(rmc.european(rmc.Problem(model, rmc.Put(100), 0.8, 4)), 2.7152, rounding=0.0014)
    call = rmc.Problem(replace(model, spot=88), rmc.Call(100), 0.8, 4)
    assert_earns(rmc.european(call), 2.3592, rounding=0.0012)
