"""The control variate's polynomials, regression and kernel, each against a plain computation."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import put
from numpy.polynomial.hermite_e import hermeval
from scipy.stats import poisson

import rmc_lib as rmc
from rmc_lib.beyond.control import factors, pilots, regression
from rmc_lib.beyond.control.hermite import CONSTANT, RETURN, Term, charlier, hermite, hermite_terms
from rmc_lib.beyond.control.regression import Regression
from rmc_lib.beyond.control.variate import ControlVariate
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


def test_the_first_factor_has_the_highest_degree_and_late_ones_only_a_slope():
    terms = hermite_terms(7)
    assert [terms[terms[:, 0] == a, 1].max() for a in range(7)] == [3, 2, 2, 2, 2, 1, 1]


def test_a_pooled_shock_weighs_each_asset_by_its_price_and_its_vol():
    problem = rmc.Problem(rmc.GBM([10, 10], 0, [0.1, 0.2]), rmc.Put(10), 1, 2)
    found = factors.Pooled()(problem, np.tile([30.0, 20], (2, 1)), np.eye(2))
    np.testing.assert_allclose(found[:, 0], [0.6, 0.8])


def test_the_steepest_shock_takes_differences_over_a_third_of_the_life():
    problem = rmc.Problem(rmc.GBM([10, 10], 0, [0.1, 0.4]), lambda s: s.sum(axis=1), 12, 2)
    found = factors.Steepest()(problem, np.full((2, 2), 10.0), np.eye(2))
    assert found[1, 0] / found[0, 0] == pytest.approx(np.sinh(0.8) / np.sinh(0.2))


def test_weak_directions_among_many_shocks_are_dropped(monkeypatch):
    monkeypatch.setattr(factors, "response", lambda _: (np.diag([50, 20, 4.0]), 1.0))
    monkeypatch.setattr(factors, "shock_source", lambda _: SimpleNamespace(count=3, has_jumps=0))
    directions = factors.suggest_factors(put()).directions
    np.testing.assert_allclose(np.abs(directions), np.eye(3, 2))


@pytest.mark.parametrize(("power", "grows"), [(0.4, False), (0.6, True)])
def test_a_value_grows_if_it_outruns_the_root_of_the_price(power, grows):
    for n in (50, 1000):
        logs = RNG(0).normal(size=n)
        assert pilots.rises_with_price(logs, -np.exp(power * logs)) is grows


def test_the_first_factor_is_turned_to_the_one_that_moves_the_price():
    before, *z = RNG(0).normal(size=(3, 4000))
    after = 1e4 + 50 * before + 3 * z[0] + 4 * z[1]
    arrival = pilots._Arrival(after[:, None], *[None] * 4)
    step = pilots._Step(50 * before[:, None], np.transpose(z), None, None, [arrival])
    turned = pilots._towards_first_feature([step])[:, 0]
    np.testing.assert_allclose(np.abs(turned), [0.6, 0.8], atol=4 / 4000**0.5)


def pilot_steps(problem, scales):
    control = ControlVariate(problem, factors.Fixed(), rmc.State(), [])
    return pilots._pilot(control, problem.start, np.array(scales), RNG(0))


def test_pilots_start_from_widened_states_and_a_share_of_them_from_a_jump():
    steps = pilot_steps(put(rate=0, maturity=3, n_dates=3), [3.0, 1, 1])
    spreads = [np.log(step.points).std() for step in steps[1:]]
    np.testing.assert_allclose(spreads, [0.6, 0.2 * 10**0.5], rtol=4 / 10_000**0.5)
    rare = replace(put(n_dates=3), model=rmc.Merton(40, 0, 0.01, 1e-9, -1, 0))
    fallen = [np.mean(step.points < 20) for step in pilot_steps(rare, [1.0] * 3)[1:]]
    np.testing.assert_allclose(fallen, 1 / 6, atol=1e-3)


def test_a_known_rate_brings_no_surprise():
    steps = pilot_steps(put(rate=0.3, n_dates=2), [1.0, 1])
    np.testing.assert_allclose(steps[1].arrivals[0].surprise, 1)


def iteration(problem):
    return pilots._ValueIteration(ControlVariate(problem, factors.Fixed(), rmc.State(), []))


def arrival(reward, income=0.0, surprise=1.0):
    n = len(reward)
    return pilots._Arrival(np.zeros((n, 1)), reward, np.ones(n, bool), income, surprise)


def test_a_dates_value_is_the_better_of_stopping_and_the_discounted_fit():
    problem = rmc.Problem(put().model, rmc.Put(40), dates=[1, 2, 5], must_stop=True)
    values, z = iteration(problem), RNG(0).normal(size=(500, 1))
    assert values._on(2, arrival(np.array([-3.0]), 1, 0.5)) == -1
    last = pilots._Step(0 * z, z, None, None, [arrival(np.full(500, 7.0))])
    values.positions(2, last, RNG(0))
    found = values._on(1, arrival(np.array([0.0, 9])))
    np.testing.assert_allclose(found, [7 * np.exp(-0.18), 9], rtol=1e-4)


def test_positions_hedge_a_square_of_the_jumps_exactly():
    z, jumps = RNG(0).normal(size=(2000, 1)), np.c_[RNG(1).poisson(0.7, 2000), np.full(2000, 0.7)]
    paid = [(9 + z[:, 0]) * (jumps[:, 0] + more) ** 2 for more in range(3)]
    step = pilots._Step(0 * z, z, jumps, None, [arrival(value) for value in paid])
    positions = iteration(put(n_dates=1)).positions(0, step, RNG(0))
    left = paid[0] - positions.gains(0 * z, z, Shocks(z, jumps))[0]
    np.testing.assert_allclose(left, 9 * (0.7 + 0.7**2), atol=0.02)


def test_a_unit_follows_the_price_and_levels_off_at_half_the_spot():
    problem = replace(put(spot=6, n_dates=1), payoff=rmc.Call(6))
    units = learn_control(problem, problem.start, 0).units(np.log([[4.0], [1e-9]]))
    np.testing.assert_allclose(units, [5, 3])


def test_each_number_of_rights_takes_the_nearest_set_of_positions():
    def sets(rights):
        return ControlVariate(replace(put(n_dates=40), rights=rights), None, None, []).set_of

    assert sets(5).tolist() == [0, 0, 1, 2, 3, 4]
    assert sets(32)[[1, 2, 3, 5, 6, 11, 12, 32]].tolist() == [0, 1, 2, 2, 3, 3, 4, 5]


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
