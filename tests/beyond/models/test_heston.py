"""Heston's model against its Fourier price and exact moments."""

import math

import numpy as np
import pytest
from helpers import assert_earns, assert_mean
from scipy.integrate import quad

import rmc_lib as rmc

HESTON = rmc.Heston(100, 0.0348, 0.04, 1.15, 0.0348, 0.39, -0.64, dividend=0.02)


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
@pytest.mark.slow
def test_heston_matches_its_fourier_price(model):
    price = rmc.european(rmc.Problem(model, rmc.Put(100), 1, 1), seed=1)
    assert_earns(price, heston_put(model, 100, 1))


N = 20_000


def test_the_steps_of_hestons_variance_have_its_exact_moments():
    kappa, theta, xi, v, dt = 3.0, 0.09, 0.8, 0.02, 0.25
    model, decay = rmc.Heston(100, v, 0.05, kappa, theta, xi, -0.7, step=dt), np.exp(-3.0 * dt)
    price, after = model.advance(np.tile(model.start, (10 * N, 1)), dt, np.random.default_rng(0)).T
    mean = theta + (v - theta) * decay
    variance = xi**2 * (1 - decay) * (v * decay + theta * (1 - decay) / 2) / kappa
    assert_mean(np.c_[after, (after - mean) ** 2, price], [mean, variance, 100 * np.exp(0.05 * dt)])


@pytest.mark.parametrize("strike", [95, 100])
def test_the_default_step_suits_a_short_contract(strike):
    model = rmc.Heston(100, 0.04, 0.05, 2, 0.04, 1, -0.8)
    price = rmc.european(rmc.Problem(model, rmc.Put(strike), "1W", 1))
    assert_earns(price, heston_put(model, strike, 7 / 365))


@pytest.mark.slow
def test_the_default_step_holds_where_the_feller_condition_fails():
    problem = rmc.Problem(rmc.Heston(100, 0.04, 0.03, 0.5, 0.04, 1, 0.1), rmc.Put(100), 1, 5)
    assert_earns(rmc.solve(problem).price(1_000_000), 4.571, 0.0005, rounding=5e-4)
