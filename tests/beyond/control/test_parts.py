"""The control variate's polynomials, regression and kernel, each against a plain computation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import put
from numpy.polynomial.hermite_e import hermeval
from scipy.stats import poisson

import rmc_lib as rmc
from rmc_lib.beyond.control import factors, pilots
from rmc_lib.beyond.control.hermite import CONSTANT, Term, charlier, hermite, hermite_terms
from rmc_lib.beyond.control.regression import Regression
from rmc_lib.beyond.learning.values import learn_control
from rmc_lib.beyond.models.shocks import Shocks

RNG = np.random.default_rng


def test_hermite_terms_are_numpys_polynomials_of_variance_one():
    z, jumps = RNG(0).normal(size=(2, 300, 2))
    terms = [Term(1, d) for d in range(9)] + [Term(0, 2, 1, 3, extra=2)]
    unit = [hermeval(z, np.eye(9)[d]) / math.factorial(d) ** 0.5 for d in range(9)]
    expected = [*(h[:, 1] for h in unit), unit[2][:, 0] * unit[3][:, 1] * jumps[:, 1]]
    found = hermite(z, np.array(terms), jumps.T.copy(), np.float64, pad=32)
    np.testing.assert_allclose(found, np.pad(expected, [(0, 0), (0, 20)]), atol=1e-10)


@pytest.mark.parametrize("term", [Term(2, 1), Term(0, 9), Term(0, 1, 2, 1), Term(0, 1, extra=3)])
def test_terms_that_the_shocks_lack_are_refused(term):
    with pytest.raises(ValueError, match="other shocks"):
        hermite(np.zeros((3, 2)), np.array([CONSTANT, term]))


def test_the_terms_grow_slowly_with_the_factors():
    assert [len(hermite_terms(n)) for n in (1, 2, 3, 5, 8)] == [4, 9, 10, 14, 17]


def test_charliers_polynomials_are_orthogonal_under_the_poisson_law():
    counts = np.arange(40.0)
    rows = np.vstack([np.ones(40), charlier(np.c_[counts, np.full(40, 0.7)])])
    products = rows * poisson.pmf(counts, 0.7) @ rows.T
    np.testing.assert_allclose(products, np.diag([1, 0.7, 2 * 0.7**2]), atol=1e-12)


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


@pytest.mark.parametrize(
    ("payoff", "income", "grows"),
    [(rmc.Put(40), None, False), (rmc.Call(40), None, True), (rmc.Put(40), rmc.Call(1), True)],
)
def test_positions_are_per_price_where_what_is_paid_grows(payoff, income, grows):
    problem = replace(put(n_dates=2, vol=0.5), payoff=payoff, income=income)
    assert learn_control(problem, problem.start, 0).per_price is grows


def test_factors_follow_what_the_payoff_depends_on():
    def chosen(payoff, n, vol=0.2):
        return factors.suggest_factors(rmc.Problem(rmc.GBM([100] * n, 0.05, vol), payoff, 1, 2))

    assert chosen(rmc.Put(100), 3) == factors.Pooled()
    assert chosen(rmc.MaxCall(100), 10) == factors.Ranked(4, lowest=False)
    assert chosen(rmc.MinPut(100), 11) == factors.Ranked(8, lowest=True)
    geometric = chosen(rmc.GeometricPut(100), 2, [0.3, 0.4])
    np.testing.assert_allclose(geometric.directions, [[0.6], [0.8]])


class Spread:
    """Pays on the first two of many assets, and says so in its features."""

    def __call__(self, prices):
        return 3 * prices[:, 0] - 4 * prices[:, 1] + 1000

    def features(self, problem, date, states):
        return states[:, :2]


class WeightedSpread(Spread):
    def weights(self, prices):
        return np.eye(prices.shape[1])[0] * 3 - np.eye(prices.shape[1])[1] * 4


@pytest.mark.parametrize(
    ("payoff", "kind"), [(Spread(), factors.Steepest), (WeightedSpread(), factors.Pooled)]
)
def test_an_own_payoff_on_many_assets_is_hedged_along_its_gradient(payoff, kind):
    problem = rmc.Problem(rmc.GBM([100] * 6, 0.05, 0.2), payoff, 1, 2)
    chosen, z = factors.suggest_factors(problem), RNG(0).normal(size=(9, 6))
    assert isinstance(chosen, kind)
    found = chosen(problem, np.full((9, 6), 100.0), z)
    np.testing.assert_allclose(found[:, 0], 0.6 * z[:, 0] - 0.8 * z[:, 1])


def test_very_many_assets_are_hedged_by_the_market_first():
    vols = np.linspace(0.1, 0.4, 51)
    problem = rmc.Problem(rmc.GBM([100] * 51, 0.05, vols), Spread(), 1, 2)
    directions = factors.suggest_factors(problem).directions
    np.testing.assert_allclose(directions.T @ directions, np.eye(5), atol=1e-12)
    np.testing.assert_allclose(np.abs(directions[:, 0]), vols / np.linalg.norm(vols))


def test_ranked_shocks_are_whitened_in_the_order_of_the_prices():
    corr = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
    problem = rmc.Problem(rmc.GBM([100] * 3, 0.05, 0.2, corr=corr), rmc.MaxCall(100), 1, 2)
    z, order = RNG(0).normal(size=(5, 3)), [1, 2, 0]
    own = problem.model.correlated(z)[:, order]
    expected = np.linalg.solve(np.linalg.cholesky(corr[order][:, order]), own.T).T
    states = np.tile([80.0, 120, 100], (5, 1))
    np.testing.assert_allclose(factors.Ranked(3, lowest=False)(problem, states, z), expected)
