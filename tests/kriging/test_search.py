"""The search for a kernel, whose likelihood may have several peaks."""

import numpy as np
import pytest

import rmc_lib as rmc

X = np.linspace(0, 100, 100)
Y = X * np.sin(X)


@pytest.mark.parametrize("values", [Y, Y[:, None]])
def test_a_wave_is_not_taken_for_noise(values):
    fit = rmc.Kriging().fit(X, values)
    assert fit.log_likelihood == pytest.approx(-440.3, abs=0.1)
    assert fit.kernel.lengths == pytest.approx(3.48, abs=0.02)
    between = X[:-1] + 0.5
    misses = np.abs(fit.predict(between) - between * np.sin(between))
    assert np.mean(misses < 1.96 * fit.sd(between)) > 0.95


def test_a_single_search_stays_near_a_good_guess():
    guess = rmc.Matern52(3, 5000)
    fit = rmc.Kriging(restarts=False).fit(X, Y, guess=guess)
    assert fit.log_likelihood == pytest.approx(-440.3, abs=0.1)
