"""A kernel that a user writes as one formula."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import ROOT, assert_earns, put
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import rmc_lib as rmc

RNG = np.random.default_rng(0)
SITES, POINTS = RNG.uniform(0, 4, (40, 2)), RNG.uniform(0, 4, (25, 2))
VALUES = np.sin(SITES[:, 0]) * SITES[:, 1] + 0.1 * RNG.standard_normal(40)
SHORT = put(n_dates=5)


class RationalQuadratic(rmc.Kernel):
    def correlation(self, r):
        return (1 + r**2 / 4) ** -2


@rmc.stored
@dataclass(frozen=True)
class Cauchy(rmc.Kernel):
    alpha: float = 1.0

    def correlation(self, r):
        return (1 + r**2 / (2 * self.alpha)) ** -self.alpha


class Retyped(rmc.Kernel):
    correlation = rmc.Matern52.correlation


class Overridden(rmc.Matern32):
    correlation = RationalQuadratic.correlation


@pytest.mark.parametrize("kind", [RationalQuadratic, Overridden])
def test_its_posterior_is_scikit_learns(kind):
    ours = rmc.Kriging(kind(1.5, 3)).fit(SITES[:30], VALUES[:30], 0.01)
    ours = ours.update(SITES[30:], VALUES[30:], 0.01)
    kernel = 3 * kernels.RationalQuadratic(1.5, alpha=2)
    theirs = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None).fit(SITES, VALUES)
    mean, covariance = theirs.predict(POINTS, return_cov=True)
    np.testing.assert_allclose(ours.predict(POINTS), mean, atol=1e-8)
    np.testing.assert_allclose(ours.variance(POINTS), covariance.diagonal(), atol=1e-8)
    np.testing.assert_allclose(ours.covariance(POINTS), covariance, atol=1e-8)


@pytest.mark.parametrize("product", [False, True])
def test_a_formula_alone_gives_the_fit_and_slopes_of_the_built_in_kernel(product):
    own, built_in = (
        rmc.Kriging(kind(product=product), restarts=False).fit(SITES, VALUES, 0.01)
        for kind in (Retyped, rmc.Matern52)
    )
    np.testing.assert_allclose(own.kernel.lengths, built_in.kernel.lengths, rtol=1e-3)
    directions = RNG.standard_normal(POINTS.shape)
    slopes = [fit.slope(POINTS, directions) for fit in (own, built_in)]
    np.testing.assert_allclose(*slopes, atol=1e-3)


def test_further_parameters_survive_the_search_for_the_lengths():
    x, y = SITES[:, :1], np.sin(2 * SITES[:, 0])
    ours = rmc.Kriging(Cauchy(alpha=0.7), rmc.ZeroTrend()).fit(x, y, 0.01)
    kernel = kernels.ConstantKernel() * kernels.RationalQuadratic(1, 0.7, alpha_bounds="fixed")
    theirs = GaussianProcessRegressor(kernel, alpha=0.01).fit(x, y)
    assert ours.log_likelihood == pytest.approx(theirs.log_marginal_likelihood_value_, abs=1e-3)


def with_formula(formula):
    return type("Own", (rmc.Kernel,), {"correlation": lambda self, r: formula(r)})


@pytest.mark.parametrize(
    "formula",
    [lambda r: np.sin(r) / r, lambda r: np.maximum(1 - r, 0) ** 4 * (4 * r + 1)],
    ids=["no value at 0, and negative", "compact support"],
)
def test_awkward_formulas_are_fitted(formula):
    fit = rmc.Kriging(with_formula(formula)(), restarts=False).fit(SITES, VALUES, 0.01)
    assert np.std(fit.predict(POINTS) - np.sin(POINTS[:, 0]) * POINTS[:, 1]) < 0.25


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda r: 2 * np.exp(-r), "between -1 and 1"),
        (lambda r: np.exp(-r) / 2, "must be 1 at r = 0"),
        (lambda r: np.exp(-r).ravel(), "shape"),
        (lambda r: np.where(r < 5, np.exp(-r), np.nan), "nan"),
    ],
)
def test_a_formula_that_is_no_correlation_is_refused(formula, words):
    with pytest.raises(ValueError, match=words):
        with_formula(formula)()


@pytest.mark.parametrize("name", ["matrix", "__init__"])
def test_an_override_that_would_be_half_obeyed_is_refused(name):
    with pytest.raises(TypeError, match=name):
        type("Own", (rmc.Matern32,), {name: lambda self, *arguments: None})


def test_a_rough_kernel_has_no_slope():
    fit = rmc.Kriging(with_formula(lambda r: np.exp(-r))(1)).fit(SITES, VALUES, 0.01)
    with pytest.raises(ValueError, match="no slope"):
        fit.slope(POINTS, POINTS)


def grown(kernel):
    method = rmc.Sequential(rmc.LHS(rmc.Box(25, 40)), rmc.Kriging(kernel), 21, 400)
    return rmc.solve(SHORT, method)


def test_it_serves_a_sequential_design_and_must_be_marked_to_be_saved(tmp_path):
    policy = grown(RationalQuadratic())
    assert_earns(policy.price(20_000), rmc.quadrature(SHORT).price, 0.01)
    with pytest.raises(TypeError, match=r"RationalQuadratic.*@rmc.stored"):
        policy.save(tmp_path / "put.npz")
    assert not list(tmp_path.iterdir())


LOADER = """
import dataclasses, rmc_lib as rmc
try:
    rmc.load("put.npz")
except ValueError as error:
    print(error)

@rmc.stored
@dataclasses.dataclass(frozen=True)
class Cauchy(rmc.Kernel):
    alpha: float = 1.0
    def correlation(self, r):
        return (1 + r**2 / (2 * self.alpha)) ** -self.alpha

print(rmc.load("put.npz").timing_value(0.4, [35.0]).item())
"""


@pytest.mark.slow
def test_a_marked_kernel_loads_wherever_its_class_is_defined(tmp_path, monkeypatch):
    policy = grown(Cauchy(alpha=0.7))
    policy.save(tmp_path / "put.npz")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    done = subprocess.run([sys.executable, "-c", LOADER], cwd=tmp_path, capture_output=True)
    refusal, value = done.stdout.decode().splitlines()
    assert "Cauchy: define or import that class" in refusal
    assert float(value) == policy.timing_value(0.4, [35.0]).item()
