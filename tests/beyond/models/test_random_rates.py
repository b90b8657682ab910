"""Hull-White, swaptions, and models that do their own discounting."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, assert_earns, assert_mean
from scipy.optimize import brentq
from scipy.stats import norm

import rmc_lib as rmc

MARKET = rmc.GBM(100, 0.05, 0.3, 0.05)
PLANT = rmc.Problem(MARKET, rmc.Formula("20"), 5, 20, must_stop=True, income=rmc.Formula("S - 100"))
RATES = rmc.HullWhite(0.04, 0.05, 0.01)
SWAPTION = rmc.Problem(RATES, rmc.Swaption(0.04, range(2, 11), 10_000), 9, 9)


@pytest.mark.parametrize("factors", [(0.05, 0.01), ([0.1, 0.0], [0.02, 0.013], -0.5)])
def test_hull_white_fits_today_s_curve_in_long_steps(factors):
    model = rmc.HullWhite(rmc.Curve({2: 0.01, 20: 0.05}), *factors)
    problem = rmc.Problem(model, rmc.Formula("1"), dates=[1, 6])
    states = rmc.simulate(problem, 100_000).states[1]
    discount = model.path_discount(states, 6)
    assert_mean(discount, np.exp(-0.22))
    assert_mean(discount * model.bond(states[:, :-1], 6, 10), np.exp(-0.42))


def test_a_european_swaption_agrees_with_jamshidian_s_formula():
    later = np.arange(4.0, 11)
    coupons = 0.04 + (later == 10)
    sds = -np.expm1(-0.05 * (later - 3)) / 0.05 * 0.01 * np.sqrt(-np.expm1(-0.3) / 0.1)
    forwards = np.exp(-0.04 * (later - 3))
    z = brentq(lambda z: coupons @ (forwards * np.exp(-sds * z - sds**2 / 2)) - 1, -9, 9)
    payer = np.exp(-0.12) * (norm.sf(z) - coupons @ (forwards * norm.sf(z + sds)))
    receiver = payer - np.exp(-0.12) * (1 - coupons @ forwards)
    for side, truth in ((True, payer), (False, receiver)):
        problem = rmc.Problem(RATES, rmc.Swaption(0.04, later, payer=side), dates=[3])
        assert_earns(rmc.european(problem), truth, rounding=0)


@pytest.mark.slow
def test_a_bermudan_swaption_and_its_file(tmp_path):
    policy = rmc.solve(SWAPTION, seed=1)
    bound = policy.upper_bound(n_paths=200_000, n_outer=300)
    assert_earns(bound.lower, 455.30, 0.0005, 0.005)
    assert bound.relative_width < 0.002
    assert policy.exposure([0.5], 20_000).epe[0.5] == pytest.approx(455.30, rel=0.02)
    policy.save(tmp_path / "swaption.npz")
    assert rmc.load(tmp_path / "swaption.npz").price(2000).value == policy.price(2000).value


def test_a_payoff_asks_the_model_for_bonds():
    def bond(prices, t, model):
        return 100 * model.bond(prices, t, 10)

    problem = rmc.Problem(RATES, bond, dates=[2, 5], must_stop=True)
    assert_earns(rmc.solve(problem, QUICK).price(), 100 * np.exp(-0.4))


@pytest.mark.slow
def test_a_callable_bond():
    rates = rmc.HullWhite(2 * np.log(1.0275), 0.03, 0.01)
    dates = np.arange(1, 21) * 91 / 365
    terms = {"dates": dates, "must_stop": True, "income": -4.65 * 91 / 365}
    issuer = rmc.Problem(rates, rmc.Formula("-100"), **terms)
    assert_earns(rmc.european(issuer), -96.474, rounding=0.001)
    assert_earns(rmc.solve(issuer).price(), -95.630, 0.0001, 0.003)


@dataclass(frozen=True)
class TwoRates:
    """A lognormal price. At time 0 a coin sets the interest rate to 0 or 10% for good."""

    rate, n_assets, start = 0.05, 1, np.array([100.0, -1.0])

    def advance(self, states, dt, rng):
        tossed = 0.1 * (rng.random(len(states)) < 0.5)
        rate = np.where(states[:, 1] < 0, tossed, states[:, 1])
        growth = (rate - 0.02) * dt + 0.2 * np.sqrt(dt) * rng.standard_normal(len(states))
        return np.column_stack([states[:, 0] * np.exp(growth), rate])

    def path_discount(self, states, t):
        return np.exp(-states[:, 1] * t)


def test_a_user_s_model_supplies_its_own_discounting():
    problem = rmc.Problem(TwoRates(), rmc.Put(100), 2, 4)
    each = [grid_value(100, problem.dates, r, 0.2, lambda s, t: 100 - s) for r in (0, 0.1)]
    assert_earns(rmc.solve(problem, QUICK).price(), np.mean(each), 0.001)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rmc.HullWhite(0.04, 0.05, -0.01), "vol"),
        (lambda: rmc.HullWhite(0.04, [0.1, 0.2], [0.01] * 3), "mean_reversion"),
        (lambda: replace(SWAPTION, model=MARKET), "a model with bonds"),
        (lambda: replace(PLANT, income=lambda s: np.nan * s[:, 0]), "income returned nan"),
        (lambda: rmc.KnockOut(rmc.Put(1), above=2, rebate=-1), "rebate"),
    ],
)
def test_bad_terms_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
