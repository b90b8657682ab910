"""Fitted kernels on random functions, beside scikit-learn's with five restarts."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import rmc_lib as rmc

TITLE = "Log-likelihood below scikit-learn's, in units of 1"
SMOOTHNESS = {rmc.Matern32: 1.5, rmc.Matern52: 2.5, rmc.Gaussian: np.inf}


def random_data(rng):
    """Sites in the unit cube, and values of variance 1: sums of waves, half of them with noise."""
    dim = int(rng.integers(1, 6))
    x = rng.uniform(size=(int(rng.integers(30, 151)), dim))
    wavy = rng.random() < 0.5
    highest = (60 if dim == 1 else 30 / dim) if wavy else 3
    y = x @ rng.normal(size=dim) * rng.random()
    for _ in range(rng.integers(1, 4)):
        frequencies = rng.uniform(-highest, highest, dim) * (rng.random(dim) < 0.8)
        envelope = 1 + x @ rng.normal(size=dim) * (rng.random() < 0.5)
        y += envelope * np.sin(x @ frequencies + rng.uniform(0, 6.3))
    noise_sd = rng.choice([0.02, 0.1, 0.4]) * (rng.random() < 0.5)
    y = y / y.std() + noise_sd * rng.normal(size=len(x))
    return x, y - y.mean(), noise_sd


def miss(seed):
    """How far our log-likelihood lies below theirs. Both have a trend of zero."""
    rng = np.random.default_rng(seed)
    x, y, noise_sd = random_data(rng)
    family = list(SMOOTHNESS)[rng.integers(3)]
    noise_is_given = noise_sd > 0 and rng.random() < 0.5
    noise = noise_sd**2 if noise_is_given else None
    ours = rmc.Kriging(family(), rmc.ZeroTrend()).fit(x, y, noise)

    lengths = np.full(x.shape[1], 0.3)
    kernel = kernels.ConstantKernel() * kernels.Matern(lengths, (1e-3, 1e3), SMOOTHNESS[family])
    if not noise_is_given:
        kernel += kernels.WhiteKernel(0.01, (1e-8, 10))
    theirs = GaussianProcessRegressor(
        kernel, alpha=noise or 1e-10, n_restarts_optimizer=5, random_state=seed
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        theirs.fit(x, y)
    return theirs.log_marginal_likelihood_value_ - ours.log_likelihood
