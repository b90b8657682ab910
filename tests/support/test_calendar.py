"""Calendar time keeps its hours, and its origin."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import assert_earns, black_scholes_put

import rmc_lib as rmc

STOCK = rmc.GBM(100, 0.01, 0.2)
MORNING = datetime(2019, 2, 21, 9, 30)
HOUR = 1 / (365 * 24)


@pytest.mark.parametrize(
    "end",
    [
        datetime(2019, 2, 22, 18),
        "2019-02-22 18:00",
        np.datetime64("2019-02-22T18:00"),
        pd.Timestamp("2019-02-22 18:00", tz="UTC"),
    ],
)
@pytest.mark.parametrize(
    "today", [MORNING, "2019-02-21T09:30", pd.Timestamp("2019-02-21 9:30", tz="UTC")]
)
def test_hours_count_as_fractions_of_a_day(end, today):
    assert rmc.Problem(STOCK, rmc.Call(100), end, 1, today=today).maturity == pytest.approx(
        32.5 * HOUR
    )


def test_times_in_two_zones_count_the_hours_between_them():
    today = pd.Timestamp("2019-02-21 9:30", tz="America/New_York")
    problem = rmc.Problem(STOCK, rmc.Call(100), "2019-02-21T15:30Z", 1, today=today)
    assert problem.maturity == pytest.approx(HOUR)


def test_hourly_dates_are_told_apart_and_saved(tmp_path):
    hours = pd.date_range("2019-02-21 10:30", periods=3, freq="h")
    problem = rmc.Problem(STOCK, rmc.Call(100), dates=hours, today=MORNING)
    rmc.solve(problem, effort=0.05).save(tmp_path / "hourly.npz")
    policy = rmc.load(tmp_path / "hourly.npz")
    np.testing.assert_allclose(policy.problem.dates, HOUR * np.arange(1, 4))
    half_an_hour = black_scholes_put(100, 100, 0.01, 0.2, HOUR / 2)
    assert policy.value("2019-02-21 12:00", [[100]]) == pytest.approx(half_an_hour, abs=0.002)


@pytest.mark.slow
def test_an_american_call_over_a_day_and_a_half():
    problem = rmc.Problem(STOCK, rmc.Call(100), datetime(2019, 2, 22, 18), 1, today=MORNING)
    assert_earns(rmc.american(problem), 0.48784)


PAYING = rmc.GBM(100, 0.05, 0.2, cash_dividends={"2027-01-11": 2})
DAYS = ["2027-01-10", "2027-01-14"]
CALL = rmc.Problem(PAYING, rmc.Call(100), dates=DAYS, today="2027-01-04")


def reloaded(problem, folder):
    rmc.solve(problem, effort=0.01).save(folder / "call.npz")
    return rmc.load(folder / "call.npz").problem


def test_a_contract_moves_to_a_later_day(tmp_path):
    later = [
        replace(CALL, today="2027-01-08"),
        rmc.Problem(CALL.model, CALL.payoff, dates=DAYS, today="2027-01-08"),
        replace(reloaded(CALL, tmp_path), today="2027-01-08"),
        replace(replace(CALL, today="2027-01-12"), today="2027-01-08"),
    ]
    for problem in later:
        assert_earns(rmc.solve(problem).price(50_000), 0.6512, 0.001)


def test_a_saved_policy_is_marked_on_a_later_day():
    assert rmc.solve(CALL).value("2027-01-08", [[100]]) == pytest.approx(0.6512, abs=0.005)


def test_dates_and_dividends_that_have_passed_drop_out():
    problem = replace(CALL, today="2027-01-12")
    call = black_scholes_put(100, 100, 0.05, 0.2, 2 / 365) + 100 - 100 * np.exp(-0.1 / 365)
    assert problem.n_dates == 1
    assert_earns(rmc.solve(problem).price(20_000), call)
    with pytest.raises(ValueError, match="before today"):
        replace(CALL, today="2027-01-15")


@pytest.mark.parametrize("fixings", [None, ["2027-01-06", "2027-01-14"]])
def test_a_fixing_that_has_passed_is_refused(fixings):
    problem = replace(CALL, payoff=rmc.Asian(rmc.Call(100), fixings=fixings))
    with pytest.raises(ValueError, match="`past`"):
        replace(problem, today="2027-01-12")


@pytest.mark.parametrize(
    "curve",
    [
        {"2027-01-06": 0.1, "2027-01-12": 0.2, "2027-02-01": 0.3},
        rmc.Curve.from_zero_rates(
            {"2027-01-06": 0.1, "2027-01-12": 0.175, "2027-01-14": 0.2}, "2027-01-04"
        ),
    ],
)
def test_a_curve_keeps_its_dates(curve):
    problem = replace(CALL, model=rmc.GBM(100, curve, 0.2))
    discounts = replace(problem, today="2027-01-08").discounts
    np.testing.assert_allclose(discounts, np.exp(-np.array([0.4, 1.0]) / 365))
