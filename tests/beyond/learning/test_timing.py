"""Learning the timing value."""

import numpy as np
import pytest

from rmc_lib.beyond.learning import timing
from rmc_lib.lsmc.polynomial import Polynomial

RNG = np.random.default_rng


def test_kriging_corrects_a_learnt_timing_value():
    fitted = RNG(0).permutation(np.linspace(-1, 1, 4000))
    realised = 0.3 + 2 * fitted + 0.5 * RNG(1).normal(size=4000)
    rule = timing.kriged(None, fitted[:, None], fitted, realised)
    np.testing.assert_allclose(rule.surface.sites[:, 0], np.arange(-0.95, 1, 0.1), atol=1e-3)
    np.testing.assert_allclose(rule.surface.noise, 0.25 / 200, rtol=4 * 0.05)
    np.testing.assert_allclose(rule.surface.predict([-0.5, 0.5]), [-0.7, 1.3], atol=4 * 0.02)


@pytest.mark.parametrize(
    ("n", "shape", "winner"),
    [(150, np.square, "polynomial"), (4000, lambda x: np.cos(4 * x), "network")],
)
def test_the_timing_fit_that_earns_more_on_held_out_paths_wins(n, shape, winner):
    x = RNG(0).uniform(-2, 2, (n, 1))
    learner, waiting = timing.TimingLearner(400, 0), shape(x.T) + x.T
    exercises = learner.fit(x, x[:, 0], waiting, waiting)[1]
    assert learner.wins == {winner: 1}
    assert np.mean(exercises == (shape(x.T) <= 0)) > 0.9


def test_a_refit_weighs_its_paths():
    surface = Polynomial(0).fit_surface(np.zeros((2, 1)), np.zeros((1, 2)))
    refit = timing._refitted(surface, np.zeros((2, 1)), np.array([[10.0, 20]]), np.array([3.0, 1]))
    assert refit.predict(np.zeros((1, 1))) == pytest.approx(12.5)
