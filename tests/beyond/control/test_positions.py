"""The control variate's polynomials, regression, compiled sum and factors, against plain NumPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_hermitenorm

import rmc_lib as rmc
from rmc_lib.beyond.control import regression
from rmc_lib.beyond.control.factors import Ranked
from rmc_lib.beyond.control.hermite import hermite, hermite_terms
from rmc_lib.beyond.control.variate import Positions
from rmc_lib.beyond.models.shocks import Shocks

RNG = np.random.default_rng(0)
POINTS, CENTRES = RNG.uniform(0, 4, (6000, 2)), RNG.uniform(0, 4, (70, 2))


def blank(n_factors, centres=CENTRES[:6]):
    bounds, nothing = np.array([[0.2, 0.2], [3.8, 3.8]]), np.empty(0)
    return Positions(
        rmc.Gaussian([0.7, 1.3]), centres, bounds, hermite_terms(n_factors), nothing, nothing
    )


def terms_of(z, terms):
    def one(a, degree):
        return eval_hermitenorm(degree, z[:, a]) / math.factorial(degree) ** 0.5

    return np.array([one(a, p) * one(b, q) for a, p, b, q, _ in terms])


@pytest.mark.parametrize("n_factors", [1, 2, 4])
def test_gains_are_positions_times_hermite_polynomials(n_factors):
    positions, z = blank(n_factors), np.random.default_rng(1).normal(size=(101, n_factors))
    expected = terms_of(z, positions.terms)
    np.testing.assert_allclose(hermite(z, positions.terms, dtype=float), expected, atol=1e-12)
    weights = np.random.default_rng(2).normal(size=(2, len(expected), 9))
    x, centres = POINTS[:101].clip(0.2, 3.8) / [0.7, 1.3], positions.centres / [0.7, 1.3]
    bumps = np.exp(-np.sum((x[:, None] - centres) ** 2, axis=2) / 2)
    basis = np.column_stack([bumps, np.ones(101), x - centres[0]])
    found = replace(positions, bumps=weights[..., :6], planes=weights[..., 6:]).gains(
        POINTS[:101], z, Shocks(z)
    )
    np.testing.assert_allclose(
        found, np.einsum("skb,ib,ki->si", weights, basis, expected), atol=2e-3
    )


@pytest.mark.parametrize(("centres", "guessed"), [(6, False), (6, True), (70, False)])
def test_the_regression_nearly_reaches_the_direct_fit(centres, guessed):
    positions, rng = blank(1, CENTRES[:centres]), np.random.default_rng(3)
    z = rng.normal(size=(len(POINTS), 1))
    target = np.maximum(POINTS[:, 0] - 2 + z[:, 0], 0) + np.sin(POINTS[:, 1])
    terms = np.vstack([np.ones(len(z)), terms_of(z, positions.terms)])
    design = (terms[:, None] * positions.basis(POINTS)).reshape(-1, len(z))
    gram = design @ design.T + regression._RIDGE * np.eye(len(design))
    best = np.linalg.solve(gram, design @ target).reshape(len(terms), -1)
    sample = regression.Regression(positions, POINTS, z)
    found = sample.solve(target, best @ positions.basis(POINTS) if guessed else None)
    np.testing.assert_allclose(sample.fitted(found), found.ravel() @ design, atol=0.01)
    errors = [np.mean((target - c.ravel() @ design) ** 2) for c in (found, best)]
    assert errors[0] < 1.15 * errors[1]


def test_ranked_factors_of_correlated_assets_are_independent_normals():
    problem = rmc.Problem(rmc.GBM([90] * 6, 0.05, 0.2, corr=0.7), rmc.MaxCall(100), 1, 2)
    rng = np.random.default_rng(4)
    z = Ranked(3, False)(problem, rng.uniform(80, 120, (20_000, 6)), rng.normal(size=(20_000, 6)))
    np.testing.assert_allclose(z.T @ z / len(z), np.eye(3), atol=4 * (2 / len(z)) ** 0.5)
