"""One step of Heston's scheme against its formulas, and what trial paths make of a model."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import OwnGBM, put
from scipy.stats import norm

import rmc_lib as rmc
from rmc_lib.beyond.models import laws, shocks
from rmc_lib.simulator.model_adapter import TrialStep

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


@pytest.mark.parametrize(
    "spoil",
    [
        lambda z: z + 0.06,
        lambda z: z * 1.05,
        lambda z: z @ [[1, 0.1], [0, 0.995]],
        lambda z: 3**0.5 * (2 * norm.cdf(z) - 1),
    ],
    ids=["mean", "variance", "correlation", "shape"],
)
def test_shocks_that_are_slightly_off_do_not_pass_for_normal(spoil):
    z = RNG(0).normal(size=(30_000, 2))
    assert shocks._standard_normal(z) and not shocks._standard_normal(spoil(z))


def test_an_own_gbm_gives_up_its_law():
    law = laws.fitted_lognormal(replace(put(n_dates=3), model=OwnGBM(rate=0.04, vol=0.3)))
    np.testing.assert_allclose([law.rate, *law.dividend, *law.vol], [0.04, 0, 0.3], atol=1e-8)


@dataclass(frozen=True)
class EndsNegative(OwnGBM):
    def advance(self, states, dt, rng):
        return super().advance(states, dt, rng) - 40


def test_prices_that_turn_negative_on_the_last_step_have_no_lognormal_law():
    assert laws.fitted_lognormal(replace(put(n_dates=1), model=EndsNegative())) is None


def test_given_paths_give_up_their_law():
    model = rmc.GBM([40] * 4, 0.05, 0.3, 0.02, 0.5)
    problem = rmc.Problem(model, rmc.Put(40), dates=[1, 3])
    paths = rmc.simulate(problem, 80_000).states.swapaxes(0, 1)
    law = laws.fitted_lognormal(replace(problem, model=rmc.Scenarios(paths, 0.05)))
    np.testing.assert_allclose(law.vol, 0.3, atol=4 * 0.3 / 80_000**0.5)
    np.testing.assert_allclose(law.dividend, 0.02, atol=4 * 0.23 / 40_000**0.5)
    np.testing.assert_allclose(law.corr, model.corr, atol=4 * 0.75 / 40_000**0.5)


def test_a_surprise_is_the_residual_of_a_line():
    x, y = RNG(0).normal(3, 2, size=(2, 100))
    found = laws._surprise(TrialStep(0, 1, x[:, None], (2 * x + y)[:, None], np.empty(0), None))
    np.testing.assert_allclose(found[:, 0], y - np.polyval(np.polyfit(x, y, 1), x))


def test_returns_are_each_prices_gain_on_its_forward():
    model = rmc.GBM([10, 30], 0.05, 0.2, [0.05, 0.15])
    problem = rmc.Problem(model, rmc.Put(20), 1, 2, rights=2)
    moved, drawn = shocks.move_with_shocks(problem, 0, np.tile(model.start, (5, 1)), RNG(0))
    forwards = np.array([10, 30 * np.exp(-0.05)])
    np.testing.assert_allclose(drawn.returns, (moved - forwards) / forwards.mean())
