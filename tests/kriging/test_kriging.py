"""Kriging against DiceKriging, scikit-learn and its own properties."""

import itertools
import json
import tracemalloc

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

import rmc_lib as rmc
from rmc_lib.kriging.likelihood import Likelihood

ORACLE = ROOT / "tests" / "kriging" / "kriging-oracle.json"  # It names its source.
FAMILIES = {"gauss": rmc.Gaussian, "matern5_2": rmc.Matern52, "matern3_2": rmc.Matern32}
TRENDS = {"zero": rmc.ZeroTrend(), "constant": rmc.ConstantTrend(), "linear": rmc.LinearTrend()}

families = st.sampled_from(list(FAMILIES.values()))
trends = st.sampled_from(list(TRENDS.values()))
seeds = st.integers(0, 1000)


def data(seed=0, n=30, dim=3):
    rng = np.random.default_rng(seed)
    x, noise = rng.uniform(0, 4, (n, dim)), rng.uniform(0.005, 0.05, n)
    y = np.sin(x).sum(axis=1) + np.sqrt(noise) * rng.standard_normal(n)
    return x, y, noise, rng.uniform(0, 4, (70, dim))


def test_matches_dicekriging():
    oracle = json.loads(ORACLE.read_text())
    observed = oracle["sites"], oracle["y"], oracle["noise_variance"]
    assert len(oracle["cases"]) == 12
    for case in oracle["cases"]:
        family, trend = FAMILIES[case["kernel"]], TRENDS[case["trend"]]
        if case["fitted"]:
            fit = rmc.Kriging(family(product=True), trend).fit(*observed)
            assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-6)
        else:
            kernel = family(case["lengthscales"], case["variance"], product=True)
            fit = rmc.Kriging(kernel, trend).fit(*observed)
            np.testing.assert_allclose(fit.predict(oracle["query"]), case["mean"], 0, 1e-8)
            np.testing.assert_allclose(fit.sd(oracle["query"]), case["sd"], 0, 1e-8)


@pytest.mark.parametrize(
    ("family", "twin"),
    [
        (rmc.Gaussian, RBF([1, 2, 3])),
        (rmc.Matern52, Matern([1, 2, 3], nu=2.5)),
        (rmc.Matern32, Matern([1, 2, 3], nu=1.5)),
    ],
)
def test_matches_scikit_learn(family, twin):
    x, y, noise, query = data()
    kernel = ConstantKernel(2.0) * twin
    theirs = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(x, y)
    ours = rmc.Kriging(family([1, 2, 3], 2.0)).fit(x, y, noise)
    moments = ours.predict(query), ours.sd(query)
    np.testing.assert_allclose(moments, theirs.predict(query, return_std=True), 0, 1e-9)
    assert ours.log_likelihood == pytest.approx(theirs.log_marginal_likelihood(), abs=1e-8)
    best = GaussianProcessRegressor(kernel, alpha=noise).fit(x, y).log_marginal_likelihood()
    assert rmc.Kriging(family(), rmc.ZeroTrend()).fit(x, y, noise).log_likelihood > best - 1e-5


def test_the_two_matern_forms_differ_as_documented():
    origin, offset = np.zeros((1, 2)), np.ones((1, 2))
    values = [rmc.Matern52(1, product=p).matrix(origin, offset).item() for p in (True, False)]
    assert values == pytest.approx([0.2746, 0.3173], abs=5e-5)


@given(families, st.booleans(), trends, st.booleans(), seeds)
def test_likelihood_gradient(family, product, trend, nugget, seed):
    x, y, noise, _ = data(seed)
    likelihood = Likelihood(family(product=product), trend(x), x, y, None if nugget else noise)
    logs = np.random.default_rng(seed).uniform(-1.5, 0, 4 + nugget)
    numeric = approx_fprime(logs, likelihood.value, 1e-7)
    np.testing.assert_allclose(likelihood.value_and_gradient(logs)[1], numeric, 1e-4, 1e-4)


@given(families, st.booleans(), trends, seeds)
def test_updates_equal_a_fresh_fit(family, product, trend, seed):
    x, y, noise, query = data(seed)
    kriging = rmc.Kriging(family(1.5, product=product), trend)
    grown = kriging.fit(x[:20], y[:20], noise[:20]).update(x[20], y[20], noise[20])
    grown, whole = grown.update(x[21:], y[21:], noise[21:]), kriging.fit(x, y, noise)
    np.testing.assert_allclose(grown.predict(query), whole.predict(query), atol=1e-9)
    np.testing.assert_allclose(grown.variance(query), whole.variance(query), atol=1e-9)


@given(families, st.booleans(), trends, seeds)
def test_slopes_are_the_limit_of_differences(family, product, trend, seed):
    x, y, noise, query = data(seed)
    fit = rmc.Kriging(family(1.5, product=product), trend).fit(x, y, noise)
    pair = query[0] + 1e-4 * np.outer([1, -1], query[1] / 4)
    explained, unsure = fit.covariance_parts(pair)
    covariance = fit.kernel.matrix(pair, pair) - explained.T @ explained + unsure.T @ unsure
    weights = np.array([1, -1]) / 2e-4
    mean, sd = fit.slope(query[0], query[1] / 4)
    assert mean[0] == pytest.approx(weights @ fit.predict(pair), abs=1e-5)
    assert sd[0] ** 2 == pytest.approx(weights @ covariance @ weights, rel=5e-3, abs=1e-5)


@given(families, seeds)
def test_interpolates_without_noise(family, seed):
    x, y, _, _ = data(seed)
    fit = rmc.Kriging(family(0.7), interpolate=True).fit(x, y)
    np.testing.assert_allclose(fit.predict(x), y, atol=1e-6)
    assert fit.sd(x).max() < 1e-4


def test_a_site_given_twice():
    fit = rmc.Kriging(rmc.Matern52(4)).fit([35, 35], [0.1, 0.3], [0.01, 0.04])
    assert fit.predict([35]) == pytest.approx(0.138889, abs=1e-6)
    assert fit.variance([35]) == pytest.approx(0.0079365, abs=1e-7)


@pytest.mark.parametrize("kernel", [rmc.Matern52(), rmc.Gaussian(2.0)])
@pytest.mark.parametrize("noise", [0.0, None])
def test_all_responses_zero(kernel, noise):
    x, y, _, query = data()
    fit = rmc.Kriging(kernel).fit(x, 0 * y, noise)
    assert not fit.predict(query).any()
    assert np.isfinite(fit.sd(query)).all()


@pytest.mark.parametrize("kernel", [rmc.Matern52(), rmc.Matern52(3.0)])
def test_a_nugget_finds_the_noise(kernel):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, 400)
    fit = rmc.Kriging(kernel).fit(x, np.sin(x) + 0.3 * rng.standard_normal(400))
    assert fit.nugget == pytest.approx(0.09, abs=4 * 0.09 * np.sqrt(2 / 400))


@pytest.mark.parametrize("variance", [1e-8, 1.0, 1e8])
def test_jitter_is_relative(variance):
    x = np.linspace(25, 40, 200)
    fit = rmc.Kriging(rmc.Gaussian(10, variance), interpolate=True).fit(x, np.sin(x / 5))
    np.testing.assert_allclose(fit.predict(x[:-1] + 0.03), np.sin((x[:-1] + 0.03) / 5), atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES.values())
@pytest.mark.parametrize("nugget", [False, True])
@pytest.mark.quick_cases(3)
def test_units_do_not_matter(family, nugget):
    x, y, noise, query = data()
    small = rmc.Kriging(family()).fit(x, y, None if nugget else noise)
    large = rmc.Kriging(family()).fit(1000 * x, 100 * y, None if nugget else 1e4 * noise)
    np.testing.assert_allclose(large.predict(1000 * query) / 100, small.predict(query), atol=1e-5)


@pytest.mark.slow
def test_a_million_points_need_little_memory_and_blocks_do_not_matter():
    x, y, noise, _ = data(n=300, dim=2)
    fit = rmc.Kriging(rmc.Matern52(1.0)).fit(x, y, noise)
    query = np.random.default_rng(1).uniform(0, 4, (1_000_000, 2))
    tracemalloc.start()
    mean, sd = fit.predict(query), fit.sd(query[:100_000])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    for rows in (slice(77, 5077), slice(3, 20), slice(1)):
        np.testing.assert_array_equal(mean[rows], fit.predict(query[rows]))
    np.testing.assert_allclose(sd[77:5077], fit.sd(query[77:5077]), atol=1e-12)


def test_too_many_sites_are_refused():
    with pytest.raises(ValueError, match=r"limit of 5,000.*larger batch_size"):
        rmc.Kriging().fit(np.arange(50_000), np.zeros(50_000))


@pytest.mark.parametrize("kind", [rmc.Gaussian, rmc.Matern52, rmc.Matern32])
@pytest.mark.parametrize("product", [False, True])
def test_the_fast_loops_give_the_kernels_formula(kind, product):
    rng = np.random.default_rng(0)
    kernel = kind([0.5, 2.0, 1.0], 3.0, product)
    sites = rng.normal(size=(13, 3))
    points = rng.normal(size=(21, 3))
    gaps = np.abs(sites[:, None] - points) / kernel.lengths
    if product:
        correlations = kernel.correlation(gaps).prod(axis=2)
    else:
        correlations = kernel.correlation(np.linalg.norm(gaps, axis=2))
    np.testing.assert_allclose(kernel.matrix(sites, points), 3 * correlations, rtol=1e-9)
    weights = rng.uniform(size=13)
    summed = kernel.correlation_sum(sites, weights, points)
    np.testing.assert_allclose(summed, weights @ correlations, rtol=1e-9)


def test_the_likelihood_search_beats_a_scan():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (60, 2))
    y, noise = np.sin(9 * x[:, 0]) + 0.2 * x[:, 1] + rng.normal(0, 0.03, 60), np.full(60, 0.03**2)
    scan = [
        rmc.Kriging(rmc.Matern52([a, b], v, True), rmc.ConstantTrend())
        .fit(x, y, noise)
        .log_likelihood
        for a, b, v in itertools.product([0.1, 0.3, 0.5], [0.3, 3, 20], [0.5, 2])
    ]
    fitted = rmc.Kriging(rmc.Matern52(product=True), tolerance=0.05).fit(x, y, noise)
    assert fitted.log_likelihood > max(scan)
