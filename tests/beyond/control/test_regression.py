"""The regression behind the positions, against plain least squares."""

from dataclasses import replace

import numpy as np
import pytest

from rmc_lib.beyond.control import pilots, regression
from rmc_lib.beyond.control.hermite import CONSTANT, RETURN, Term, hermite, hermite_terms
from rmc_lib.beyond.control.regression import Regression
from rmc_lib.beyond.models.shocks import Shocks

RNG = np.random.default_rng


def sample_and_design(n=6000):
    points, z = RNG(1).normal(size=(2, n, 1))
    blank = pilots._blank_positions(points, hermite_terms(1), RNG(0))
    terms = hermite(z, np.vstack([CONSTANT, blank.terms]), dtype=np.float64)
    design = (terms[:, None] * blank.basis(points)).reshape(-1, n).T
    return blank, points, z, design


@pytest.mark.parametrize("guessing", [False, True])
def test_conjugate_gradients_come_near_least_squares(guessing):
    blank, points, z, design = sample_and_design()
    target = 1e20 * np.maximum(1 - np.exp(0.3 * (points + z)), 0)[:, 0]
    best = np.std(target - design @ np.linalg.lstsq(design, target)[0])
    sample = Regression(blank, points, z)
    guess = 1e19 * np.tile(np.tanh(points.T), (5, 1)) if guessing else None
    solution = sample.solve(target, guess)
    np.testing.assert_allclose(sample.fitted(solution), design @ solution.ravel(), atol=1e16)
    assert np.std(target - design @ solution.ravel()) < 1.25 * best


def test_the_fused_kernel_is_the_sum_of_positions_times_terms():
    points, z = RNG(2).normal(3, [1, 5], size=(2, 333, 2))
    blank = pilots._blank_positions(points[:200], hermite_terms(2), RNG(0))
    weights = RNG(3).normal(size=(2, len(blank.terms), len(blank.centres) + 3))
    positions = replace(blank, bumps=weights[..., :-3], planes=weights[..., -3:])
    z = (z - 3) / [1, 5]
    basis = blank.basis(points.clip(*blank.bounds))
    expected = np.einsum("skb,bi,ki->si", weights, basis, hermite(z, blank.terms))
    np.testing.assert_allclose(positions.gains(points, z, Shocks(z)), expected, atol=1e-3)


@pytest.mark.parametrize(("n_factors", "per_degree"), [(1, 1), (2, 30)])
def test_conjugate_gradients_solve_the_ridge_problem(monkeypatch, n_factors, per_degree):
    monkeypatch.setattr(regression, "_RIDGE", 2.0)
    monkeypatch.setattr(regression, "_LEAST_GAIN", 0)
    z, returns = RNG(0).normal(size=(300, n_factors)), 0.01 * RNG(1).normal(size=(300, 1))
    terms, points = np.array([Term(0, 1), Term(0, 2), RETURN]), np.zeros((300, 1))
    blank = pilots._blank_positions(points, terms, RNG(0))
    rows = hermite(z, np.vstack([CONSTANT, terms]), returns.T.copy(), np.float64)
    design = (rows[:, None] * blank.basis(points)).reshape(-1, 300)
    ridges = np.repeat([2, 2, 2 * per_degree, 2 * (returns.var() + 1e-4)], len(design) // 4)
    target = np.exp(z[:, 0]) + 100 * returns[:, 0]
    best = np.linalg.solve(design @ design.T + np.diag(ridges), design @ target)
    found = Regression(blank, points, z, returns).solve(target)
    np.testing.assert_allclose(found.ravel(), best, atol=1e-3)
