"""A swaption's schedule, and the Gaussian factors under it. True values are by a grid."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, assert_earns, assert_mean

import rmc_lib as rmc

RATES = rmc.HullWhite(0.03, 0.03, 0.01)


def price(model, payoff, dates, **terms):
    return rmc.solve(rmc.Problem(model, payoff, dates=dates, **terms), QUICK).price(50_000)


def test_notice():
    receiver = rmc.Swaption(0.04, range(2, 7), 10_000, payer=False, start=1)
    assert_earns(price(RATES, receiver, np.arange(1, 6) - 30 / 365), 493.22, 0.0005)


def test_a_vol_curve():
    model = replace(RATES, vol=rmc.Curve({2: 0.012, 9: 0.007}))
    assert_earns(price(model, rmc.Swaption(0.03, range(2, 11), 10_000), range(1, 10)), 505.04, 5e-4)


def test_a_series_of_vols_by_time_is_a_curve_and_one_by_factor_is_not():
    model = rmc.HullWhite(0.03, 0.05, pd.Series({1: 0.01, 5: 0.01}))
    assert_earns(price(model, rmc.Swaption(0.03, range(2, 7), 10_000), [1]), 168.20, rounding=0.005)
    speeds = pd.Series({1: 0.05, 2: 0.5})
    assert rmc.HullWhite(0.03, speeds, speeds / 50).n_assets == 2
    with pytest.raises(ValueError, match="mean_reversion cannot be a curve"):
        rmc.HullWhite(0.03, speeds, 0.01)


@pytest.mark.parametrize("start", [None, -3])
def test_payments_on_or_before_an_exercise_are_left_out(start):
    whole, rest = (
        rmc.Problem(RATES, rmc.Swaption(0.02, range(first, 7), start=begin), dates=[2, 3, 7])
        for first, begin in ((-2, start), (3, None))
    )
    states = np.array([[0.0, 1], [0.01, 0.9]])
    for date in whole.dates:
        np.testing.assert_allclose(whole.reward(states, date), rest.reward(states, date))
    assert whole.reward(states, 2).all() and not whole.reward(states, 7).any()
    with pytest.raises(ValueError, match="no period of the swap is left"):
        rmc.Problem(RATES, whole.payoff, dates=[6])


@pytest.mark.parametrize("speeds", [-0.05, [0.0, 0.7]])
def test_bonds_keep_todays_curve_under_vol_curves_and_any_mean_reversion(speeds):
    model = rmc.HullWhite(0.03, speeds, rmc.Curve({1.5: 0.02, 4: 0.005, 9: 0.015}), 0.3)
    states = rmc.simulate(rmc.Problem(model, rmc.Formula("1"), dates=[1, 3]), 200_000).states[-1]
    assert_mean(states[:, -1] * model.bond(states[:, :-1], 3, 8), np.exp(-0.24))


def test_bonds_count_from_the_problems_today_in_a_payoff_and_in_a_swing():
    def bond(factors, model, t):
        return model.bond(factors, t, "2030-01-01")

    truth = np.exp(-0.03 * 1096 / 365)
    assert_earns(price(RATES, bond, ["1Y"], today="2027-01-01"), truth)
    assert_earns(price(RATES, rmc.Swing(bond, 1), [1, 2], today="2027-01-01"), 2 * truth)


def test_sizes_that_would_stall_are_refused():
    with pytest.raises(ValueError, match="the number of payments is 80,001"):
        rmc.Swaption(0.03, np.linspace(1, 9, 80_001))
    with pytest.raises(ValueError, match="the number of factors is 2,000"):
        rmc.HullWhite(0.03, [0.1] * 2000, 0.001)


def test_a_first_period_that_is_far_too_long_is_refused_unless_it_is_meant():
    def problem(**terms):
        return rmc.Problem(RATES, rmc.Swaption(0.03, range(6, 11), **terms), dates=[3, 4, 5])

    with pytest.raises(ValueError, match=r"3 years long.*begins at 5.*`start`"):
        problem()
    bonds = RATES.bond([[0.0]], 3, range(5, 11))[0]
    at_rest = np.array([[0.0, 1]])
    forward_swap = bonds[0] - bonds[-1] - 0.03 * bonds[1:].sum()
    long_swap = 1 - bonds[-1] - 0.03 * (bonds[1:].sum() + 2 * bonds[1])
    assert problem(start=5).reward(at_rest, 3) == pytest.approx(max(forward_swap, 0))
    assert problem(meant="payments").reward(at_rest, 3) == pytest.approx(max(long_swap, 0))
