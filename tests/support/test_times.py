"""Times, curves and calendars in every form that people give them."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, assert_earns, black_scholes_put

import rmc_lib as rmc
from rmc_lib import notebook as nb
from rmc_lib import plots
from rmc_lib.beyond.payoffs.moves import max_exercises, next_allowed


def test_calendar_dates_and_quoted_curves():
    today, dates = date(2029, 1, 1), [date(2030, 1, 1), "2030-07-01"]
    rate = rmc.Curve.from_zero_rates({"1Y": 0.02, "2030-07-01": 0.05}, today)
    vol = rmc.Curve.from_implied_vols({1: 0.3, 546 / 365: 0.27})
    problem = rmc.Problem(rmc.GBM(40, rate, vol), rmc.Put(40), dates=dates, today=today)
    np.testing.assert_allclose(problem.dates, [1, 546 / 365])
    assert_earns(rmc.european(problem), black_scholes_put(40, 40, 0.05, 0.27, 546 / 365))


STOCK = rmc.GBM(100, 0.05, 0.3)
MONTHS = [f"{k}M" for k in range(1, 7)]


def maturity(value, today="2027-01-01"):
    return rmc.Problem(STOCK, rmc.Put(100), value, 1, today=today).maturity


def test_a_monthly_wait_runs_on_the_calendar(tmp_path):
    problem = rmc.Problem(
        STOCK, rmc.Put(110), dates=MONTHS, today="2027-01-01", rights=6, wait="1M"
    )
    truth = black_scholes_put(100, 110, 0.05, 0.3, problem.dates).sum()
    rmc.solve(problem, QUICK).save(tmp_path / "swing.npz")
    policy = rmc.load(tmp_path / "swing.npz")
    assert_earns(policy.price(20_000), truth, 0.001)
    assert next_allowed(policy.with_rights(5).problem).tolist() == [1, 2, 3, 4, 5, 6]


def test_a_wait_ends_on_the_same_day_of_a_later_month():
    dates = ["2027-01-31", "2027-02-27", "2027-02-28", "2027-03-27", "2027-03-28"]
    problem = rmc.Problem(STOCK, rmc.Put(1), dates=dates, today="2027-01-01", rights=2, wait="1M")
    assert next_allowed(problem).tolist() == [2, 3, 4, 5, 5]
    even = rmc.Problem(STOCK, rmc.Put(1), 1, 12, today="2027-01-01", rights=2, wait="1M")
    assert max_exercises(even)[0] == 12


@pytest.mark.parametrize(
    "value",
    [
        "6M",
        np.timedelta64(6, "M"),
        np.timedelta64(181, "D"),
        timedelta(181),
        pd.Timedelta(days=181),
        pd.Timestamp("2027-07-01"),
        np.datetime64("2027-07-01T00:00"),
        "1 Jul 2027",
        "July 1st, 2027",
    ],
)
def test_half_a_year_in_every_form(value):
    assert maturity(value) == pytest.approx(181 / 365)
    assert rmc.Curve.from_zero_rates({value: 0.02}, "2027-01-01").times == pytest.approx(181 / 365)


@pytest.mark.parametrize("text", ["15/01/2027", "15.01.2027", "01/15/2027", "15-Jan-2027"])
def test_a_date_that_can_be_read_in_one_way_is_read(text):
    assert maturity("2028-01-15", today=text) == 1


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (20270618, "hyphens"),
        (46556, "hyphens"),
        (2027, "hyphens"),
        (2027.5, "hyphens"),
        ("01/02/2028", "ambiguous"),
        ("15/01/28", "ambiguous"),
    ],
)
def test_a_doubtful_time_is_refused(value, words):
    with pytest.raises(ValueError, match=words):
        maturity(value)


def test_a_series_is_a_curve_if_its_labels_are_times():
    quotes = pd.Series({1: 0.35, 2: 0.2})
    curve = rmc.Curve({1: 0.35, 2: 0.2})
    assert rmc.GBM(100, quotes, quotes).vol == (curve,)
    assert rmc.Merton(100, 0.05, quotes, 0, 0, 0).vol == curve
    assert nb.CONTRACT["vol"]("vol", quotes) == {1: 0.35, 2: 0.2}
    frame = pd.DataFrame({"spot": [90, 100], "vol": [0.35, 0.2]}, index=[3, 7])
    for table in (frame, frame.reset_index(), frame.set_axis(["A", "B"])):
        assert rmc.GBM(table.spot, 0.05, table.vol).vol.tolist() == [0.35, 0.2]
    for spot in ([90, 100], frame.spot[::-1]):
        with pytest.raises(ValueError, match="labels"):
            rmc.GBM(spot, 0.05, frame.vol)


def test_plots_and_payoffs_take_any_form_of_a_date():
    pair = rmc.GBM([100, 100], 0.05, 0.3)
    problem = rmc.Problem(
        pair, rmc.Formula("max(S) - 100 * t"), dates=["6M", "1Y"], today=date(2027, 1, 1)
    )
    assert problem.reward(np.array([[90.0, 120]]), "2028-01-01") == 20
    policy = rmc.solve(problem, rmc.LongstaffSchwartz(n_paths=500))
    assert plots.exercise_region(policy, "6M").get_title() == "t = 0.496"
    assert rmc.Curve({1: 0.02, 2: 0.06})("18M") == 0.06
