"""Polynomials, cells and splines against other libraries."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import rmc_lib as rmc

PLANAR = [
    rmc.Polynomial(2),
    rmc.BouchardWarin(3),
    rmc.ThinPlateSpline(),
    rmc.Regressor(LinearRegression()),
    rmc.Kriging(trend=rmc.LinearTrend()),
]


@given(st.integers(1, 4), st.integers(1, 3))
def test_polynomial_matches_scikit_learn(dim, degree):
    rng = np.random.default_rng(dim)
    x, y = rng.normal(size=(5000, dim)), rng.normal(size=5000)
    theirs = make_pipeline(PolynomialFeatures(degree), LinearRegression()).fit(x, y).predict(x)
    np.testing.assert_allclose(rmc.Polynomial(degree).fit(x, y).predict(x), theirs, atol=1e-8)


def test_a_tensor_basis_matches_numpy():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(5000, 3)), rng.normal(size=5000)
    basis = np.polynomial.polynomial.polyvander3d(*x.T, [2, 2, 2])
    ours = rmc.Polynomial(2, tensor=True).fit(4000 + 100 * x, y).predict(4000 + 100 * x)
    np.testing.assert_allclose(ours, basis @ np.linalg.lstsq(basis, y)[0], atol=1e-8)


def test_cells_hold_equal_shares_and_a_least_squares_plane_each():
    rng = np.random.default_rng(0)
    x, y = rng.lognormal(size=(900, 2)), rng.normal(size=900)
    ours = rmc.BouchardWarin(3).fit(x, y).predict(x)
    for strip in np.split(x[:, 0].argsort(), 3):
        for cell in np.split(strip[x[strip, 1].argsort()], 3):
            plane = LinearRegression().fit(x[cell], y[cell])
            np.testing.assert_allclose(ours[cell], plane.predict(x[cell]), atol=1e-9)


@given(st.lists(st.floats(-1e6, 1e6) | st.just(1.0), min_size=30, max_size=300), st.integers(1, 5))
def test_cuts_are_order_statistics_even_with_ties(x, splits):
    cuts = rmc.BouchardWarin(splits).fit(x, np.zeros(len(x))).edges[0][0]
    assert cuts.tolist() == [sorted(x)[k * len(x) // splits] for k in range(1, splits)]


def test_the_natural_spline_by_hand():
    spline = rmc.NaturalSpline().fit([0, 1, 1, 2], [0, 0.5, 1.5, 0])
    np.testing.assert_allclose(spline.predict([0, 0.5, 1, 3]), [0, 0.6875, 1, -1.5], atol=1e-12)


@pytest.mark.parametrize("emulator", PLANAR, ids=lambda e: type(e).__name__)
def test_every_emulator_recovers_a_plane(emulator):
    x = np.random.default_rng(0).uniform(3000, 5000, (200, 2))
    y = 5 + x @ [0.01, -0.02]
    np.testing.assert_allclose(emulator.fit(x[:150], y[:150]).predict(x[150:]), y[150:], atol=1e-5)


@pytest.mark.parametrize("emulator", PLANAR, ids=lambda e: type(e).__name__)
@pytest.mark.parametrize("n", [1, 2, 100])
def test_identical_sites_give_their_mean(emulator, n):
    x, y = np.full((n, 2), 40.0), np.arange(n) % 2 + 1.0
    assert emulator.fit(x, y).predict(x[:1]) == pytest.approx(y.mean(), abs=1e-6)


@pytest.mark.parametrize(("n", "splits"), [(80, 2), (81, 3)])
def test_cells_are_as_many_as_leave_three_sites_for_each_coefficient(n, splits):
    x = np.random.default_rng(0).normal(size=(n, 2))
    assert len(rmc.BouchardWarin(8).fit(x, x[:, 0]).planes) == splits**2


def test_a_polynomials_degree_is_lowered_until_the_sites_can_fix_it():
    assert [rmc.Polynomial(5, tensor=True)._affordable_degree(n, 3) for n in (26, 27)] == [1, 2]


@pytest.mark.parametrize("degree", [8, 15, 20])
def test_a_high_degree_is_still_least_squares(degree):
    rng = np.random.default_rng(0)
    prices = 40 * np.exp(0.15 * rng.normal(size=20_000))
    prices = prices[prices < 40]
    paid = np.maximum(40 - prices * np.exp(0.1 * rng.normal(size=len(prices))), 0)
    expected = np.polynomial.Chebyshev.fit(prices, paid, degree)(prices)
    found = rmc.Polynomial(degree).fit(prices, paid).predict(prices)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("tensor", [False, True])
def test_a_high_degree_in_two_coordinates_reproduces_a_polynomial(tensor):
    points = np.exp(0.4 * np.random.default_rng(0).normal(size=(3000, 2)))
    values = np.polynomial.Chebyshev.basis(10, [0, 5])(points[:, 0]) * points[:, 1] ** 2
    found = rmc.Polynomial(12, tensor).fit(points, values).predict(points)
    np.testing.assert_allclose(found, values, atol=1e-6)
