"""A fit's nugget, its single precision and its units."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import rmc_lib as rmc
from rmc_lib.kriging.posterior import IncrementalPosterior

RNG = np.random.default_rng


def test_the_nugget_of_a_fixed_kernel_is_near_the_likeliest():
    x = RNG(0).uniform(0, 6, 80)
    y, kriging = np.sin(x) + 0.05 * RNG(1).normal(size=80), rmc.Kriging(rmc.Matern52(1.0))
    best = minimize_scalar(
        lambda log: -kriging.fit(x, y, np.exp(log)).log_likelihood, bounds=(-12, 2)
    )
    # Its search is short, and ends within one standard error of the maximum.
    assert kriging.fit(x, y).log_likelihood > -best.fun - 0.5


@pytest.mark.parametrize(("n_sites", "dim"), [(40, 4), (200, 1)])
def test_single_precision_never_changes_the_sign_of_the_mean(n_sites, dim):
    """The points lie within a millionth of where the mean is zero, or else far from there."""
    sites = RNG(0).random((n_sites, dim))
    fit = rmc.Kriging(rmc.Matern52([0.5] * dim)).fit(sites, sites.mean(axis=1) - 0.5, 0.01)
    zero = brentq(lambda x: fit.predict(np.full((1, dim), x))[0], 0.2, 0.8)
    points = zero + np.append(1e-6 * RNG(1).normal(size=500), [-0.3, 0.3])[:, None].repeat(dim, 1)
    signed, exact = fit.signed(points), fit.predict(points)
    np.testing.assert_array_equal(np.sign(signed), np.sign(exact))
    assert 0 < abs(signed[-1] - exact[-1]) < 1e-4


@pytest.mark.parametrize(("width", "height"), [(1e-6, 1e6), (1e6, 1e-6)])
def test_a_fit_and_its_slope_are_the_same_in_any_units(width, height):
    x = RNG(0).uniform(0, 6, 30)
    y = np.sin(x) + 0.1 * RNG(1).normal(size=30)

    def trend(points):
        return np.c_[np.ones(len(points)), np.cos(points / unit)]

    found = []
    for unit, money in ((1, 1), (width, height)):
        kriging = rmc.Kriging(rmc.Matern52(unit, money**2), trend)
        fit, at = kriging.fit(unit * x, money * y), np.array([[2.0 * unit]])
        growing = IncrementalPosterior(fit, at, 1)
        growing.plan(0, 0.0)
        slopes = np.ravel(fit.slope(at, [[unit]]))
        found.append([*slopes / money, fit.nugget / money**2, growing.variance[0] ** 0.5 / money])
        assert fit._rough is not None
    np.testing.assert_allclose(*found, rtol=1e-3)
