"""The units, limits and forward prices of contracts with volumes. True values are by a grid."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, assert_earns

import rmc_lib as rmc
from rmc_lib.beyond.payoffs.moves import levels_of
from rmc_lib.beyond.payoffs.volumes import choose_lot

GAS = rmc.MeanReverting(20, 0.05, 4, 0.7)
SPRING = {"dates": pd.date_range("2027-04-01", "2027-05-31"), "today": "2027-03-15"}


def price(model, contract):
    return rmc.solve(rmc.Problem(model, contract, 1, 12), QUICK).price(20_000)


@pytest.mark.parametrize("unit", [1e10, 1e-10])
def test_no_price_depends_on_the_unit_of_volume(unit):
    found = price(GAS, rmc.Storage(2 * unit, unit / 2, unit, end=0))
    assert_earns(found, 7.280 * unit, 0.001, 5e-4 * unit)


def test_a_minimum_level():
    model = rmc.MeanReverting(rmc.Curve({0.51: 30, 1: 20}), 0, 4, 0.5)
    store = rmc.Storage(10, 2, 2, end=0, minimum=rmc.Curve({0.49: 0, 0.51: 8, 1: 0}))
    assert_earns(price(model, store), -66.27, 0.001, 0.005)
    with pytest.raises(ValueError, match="no schedule of 12 dates"):
        price(model, rmc.Storage(10, 2, 2, minimum=3))


def test_a_holder_may_stop_just_beside_a_ratchet():
    """On a grid of 100 lots the value is 432.9, and a finer one can only add to it."""
    found = price(GAS, rmc.Storage(100, {0: 50, 50: 10}, 50, end=0))
    assert 432.9 < found.value + 4 * found.stderr < 432.9 * 1.005


@pytest.mark.parametrize(
    ("inject", "start", "earned"),
    [({0: 4, 4: 2}, 0, 8), (lambda level: np.where(level > 4, 4, 2), 4, 10 - 4)],
)
def test_stopping_beside_a_ratchet_keeps_the_better_rate(inject, start, earned):
    """Two dates buy at 1 and the third sells at 2. The second case stops just above 4."""
    market = rmc.MeanReverting(rmc.Curve({2.5: 1, 3: 2}), 0, 1, 0)
    store = rmc.Storage(12, inject, 12, start=start, end=start)
    value = rmc.intrinsic_value(rmc.Problem(market, store, 3, 3))
    assert value == pytest.approx(earned, rel=0.001)


@pytest.mark.filterwarnings("error")
def test_a_ratchet_whose_own_level_has_the_better_rate_needs_no_further_level():
    assert len(levels_of(rmc.Problem(GAS, rmc.Storage(8, 4, {0: 2, 4: 4}), 1, 12)).values) == 5


@pytest.mark.filterwarnings("error")
def test_a_forward_by_delivery_period_holds_on_its_days():
    forward = pd.Series([20, 30], pd.period_range("2027-04", periods=2, freq="M"))
    problem = rmc.Problem(
        rmc.MeanReverting(forward, 0, 4, 0), rmc.Storage(10, 1, 1, end=0), **SPRING
    )
    assert [problem.model.mean_price(t) for t in problem.dates] == [20] * 30 + [30] * 31
    assert rmc.intrinsic_value(problem) == pytest.approx(100)


FIRSTS = pd.to_datetime(["2027-04-01", "2027-05-01", "2027-06-01"])


@pytest.mark.parametrize(
    "days", [FIRSTS, FIRSTS - pd.Timedelta(days=1), FIRSTS.strftime("%Y-%m-%d")]
)
@pytest.mark.parametrize(
    "form", [pd.Series, lambda prices, days: dict(zip(days, prices, strict=True))]
)
def test_forward_prices_by_plain_dates_are_refused(days, form):
    with pytest.raises(ValueError, match=r"delivery periods.*Curve"):
        rmc.MeanReverting(form([20, 30, 25], days), 0, 4, 0)


@pytest.mark.parametrize(
    "forward",
    [
        rmc.Curve({"2027-05-01": 20, "2027-06-01": 30}),
        {"until 2027-05-01": 20, "until 2027-06-01": 30},
    ],
)
def test_forward_prices_may_hold_until_their_dates(forward):
    model = rmc.MeanReverting(forward, 0, 4, 0)
    problem = rmc.Problem(model, rmc.Storage(10, 1, 1, end=0), **SPRING)
    assert rmc.intrinsic_value(problem) == pytest.approx(100)


def test_a_total_may_have_no_upper_limit():
    open_ended, full = (rmc.Swing(rmc.Formula("S - 20"), 1, (6, top)) for top in (np.inf, 12))
    assert price(GAS, open_ended).value == price(GAS, full).value


def test_tables_of_moves_beyond_memory_are_refused():
    with pytest.raises(ValueError, match="levels x moves x dates"):
        rmc.Problem(GAS, rmc.Storage(2499, 1000, 999, lot=1), 2, 730)


def test_a_minimum_must_fit_the_store_at_all_times():
    with pytest.raises(ValueError, match="minimum must be between 0 and 4, got 5"):
        rmc.Storage(4, 1, 1, minimum=rmc.Curve({0.5: 1, 1: 5}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("volumes", "span", "lot"), [([1.5, 2.5, 0], 10, 0.5), ([0], 7, 7), ([2, 3], 2499, 1)]
)
def test_the_lot_is_the_largest_that_divides_all_the_volumes(volumes, span, lot):
    assert choose_lot(volumes, span) == pytest.approx(lot)


@pytest.mark.parametrize("volumes", [(1e6, 137531, 291877), (10, np.pi, np.e), (1000, 137, 291)])
def test_awkward_volumes_are_rounded_by_under_a_thousandth(volumes):
    """With two dates to buy at 1 and one to sell at 2, the value is the volume that is sold."""
    market = rmc.MeanReverting(rmc.Curve({2.5: 1, 3: 2}), 0, 1, 0)
    problem = rmc.Problem(market, rmc.Storage(*volumes, end=0), 3, 3)
    sold = min(2 * volumes[1], volumes[2])
    assert 0.999 * sold <= rmc.intrinsic_value(problem) <= sold * (1 + 1e-9)
    assert len(levels_of(problem).values) < 500


def test_rates_that_no_lot_can_follow_are_refused_unless_one_is_stated():
    def inject(level):
        return 10 * np.sqrt(1 - level / 100)

    with pytest.raises(ValueError, match=r"rounded by 0\.1%.*`lot`"):
        rmc.Problem(GAS, rmc.Storage(100, inject, 10), 1, 12)
    problem = rmc.Problem(GAS, rmc.Storage(100, inject, 10, lot=2), 1, 12)
    assert levels_of(problem).values.tolist() == list(range(0, 101, 2))
    assert "lot=2" in str(problem)


@pytest.mark.parametrize("terms", [{"total": (8, 10)}, {"least": 0.5}])
def test_an_obligation_to_take_a_call_is_refused_unless_it_is_meant(terms):
    with pytest.raises(ValueError, match=r"Formula\('S - 20'\)"):
        rmc.Swing(rmc.Call(20), 1, **terms)
    assert rmc.Swing(rmc.Call(20), 1, **terms, meant="payoff").most == 1
