"""scikit-learn's estimators as emulators."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import rmc_lib as rmc

RNG = np.random.default_rng(0)
SITES, POINTS = RNG.uniform(50, 150, (30, 2)), RNG.uniform(50, 150, (10, 2))
NOISE = RNG.uniform(0.1, 1, 30)
VALUES = np.sin(SITES[:, 0] / 20) * 3 + np.sqrt(NOISE) * RNG.standard_normal(30)
KERNEL = 4 * kernels.Matern([20, 40], nu=2.5)


def assert_same(surface, posterior, shift=0.0):
    np.testing.assert_allclose(surface.predict(POINTS), posterior.predict(POINTS) + shift)
    np.testing.assert_allclose(surface.variance(POINTS), posterior.variance(POINTS))
    np.testing.assert_allclose(surface.covariance(POINTS), posterior.covariance(POINTS), atol=1e-9)


@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: make_pipeline(FunctionTransformer(), x)])
def test_a_gaussian_process_with_a_fixed_kernel_is_kriging(wrap):
    estimator = wrap(GaussianProcessRegressor(KERNEL, optimizer=None))
    ours = rmc.Kriging(rmc.Matern52([20, 40], 4)).fit(SITES, VALUES, NOISE)
    assert_same(rmc.Regressor(estimator).fit(SITES, VALUES, NOISE), ours)


def test_normalised_values_and_white_noise_keep_their_meaning():
    kernel = KERNEL + kernels.WhiteKernel(0.1)
    estimator = GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True)
    mean, unit = VALUES.mean(), VALUES.var()
    kriging = rmc.Kriging(rmc.Matern52([20, 40], 4 * unit))
    ours = kriging.fit(SITES, VALUES - mean, NOISE + 0.1 * unit)
    assert_same(rmc.Regressor(estimator).fit(SITES, VALUES, NOISE), ours, mean)


@pytest.mark.parametrize("estimator", [LinearRegression(), make_pipeline(LinearRegression())])
def test_noisy_values_get_less_weight(estimator):
    x = SITES[:, 0]
    line = np.polynomial.Polynomial.fit(x, VALUES, 1, w=NOISE**-0.5)
    np.testing.assert_allclose(rmc.Regressor(estimator).fit(x, VALUES, NOISE).predict(x), line(x))


def test_a_bayesian_line_s_variance_leaves_out_the_noise():
    x = RNG.uniform(0, 1, 2000)
    surface = rmc.Regressor(BayesianRidge()).fit(x, 5 * x + RNG.standard_normal(2000))
    assert surface.variance([1.0]) < 0.01


def test_other_estimators_see_standardised_inputs_and_have_no_variance():
    emulator, units = rmc.Regressor(KNeighborsRegressor(3)), np.array([1, 1000])
    plain, scaled = emulator.fit(SITES, VALUES, NOISE), emulator.fit(SITES * units, VALUES, NOISE)
    np.testing.assert_allclose(plain.predict(POINTS), scaled.predict(POINTS * units))
    assert not hasattr(plain, "variance")
