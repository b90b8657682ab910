"""The units, limits and forward prices of contracts with volumes. True values are by a grid."""

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, assert_earns

import rmc_lib as rmc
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


@pytest.mark.parametrize("inject", [{0: 4, 4: 2}, lambda level: np.where(level > 4, 4, 2)])
def test_a_ratchet_that_the_grid_cannot_follow_draws_a_warning(inject):
    with pytest.warns(UserWarning, match="grid of lots of 2.* ratchet at 4"):
        rmc.Problem(GAS, rmc.Storage(8, inject, 4, end=0), 1, 12)


@pytest.mark.filterwarnings("error")
def test_a_ratchet_whose_own_level_has_the_better_rate_draws_none():
    assert len(rmc.Problem(GAS, rmc.Storage(8, 4, {0: 2, 4: 4}), 1, 12).levels.values) == 5


@pytest.mark.filterwarnings("error")
def test_a_forward_by_delivery_period_holds_on_its_days():
    forward = pd.Series([20, 30], pd.period_range("2027-04", periods=2, freq="M"))
    problem = rmc.Problem(
        rmc.MeanReverting(forward, 0, 4, 0), rmc.Storage(10, 1, 1, end=0), **SPRING
    )
    assert [problem.model.mean_price(t) for t in problem.dates] == [20] * 30 + [30] * 31
    assert rmc.intrinsic_value(problem) == pytest.approx(100)


def test_a_forward_whose_dates_end_too_soon_draws_a_warning():
    forward = pd.Series([20, 30], pd.to_datetime(["2027-04-01", "2027-05-01"]))
    with pytest.warns(UserWarning, match="runs on past the last date"):
        rmc.Problem(rmc.MeanReverting(forward, 0, 4, 0), rmc.Storage(10, 1, 1), **SPRING)


def test_a_total_may_have_no_upper_limit():
    open_ended, full = (rmc.Swing(rmc.Formula("S - 20"), 1, (6, top)) for top in (np.inf, 12))
    assert price(GAS, open_ended).value == price(GAS, full).value


def test_tables_of_moves_beyond_memory_are_refused():
    with pytest.raises(ValueError, match="levels x moves x dates"):
        rmc.Problem(GAS, rmc.Storage(2499, 1000, 999), 2, 730)


def test_a_minimum_must_fit_the_store_at_all_times():
    with pytest.raises(ValueError, match="minimum must be between 0 and 4, got 5"):
        rmc.Storage(4, 1, 1, minimum=rmc.Curve({0.5: 1, 1: 5}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("volumes", "span", "lot"), [([1.5, 2.5, 0], 10, 0.5), ([0], 7, 7), ([2, 3], 2499, 1)]
)
def test_the_lot_is_the_largest_that_divides_all_the_volumes(volumes, span, lot):
    assert choose_lot(volumes, span) == pytest.approx(lot)


@pytest.mark.parametrize("exact", [0, 3.3])
def test_a_lot_that_must_round_loses_least_and_divides_the_exact_volume(exact):
    volumes = np.array([1, np.pi, *[exact] * bool(exact)])

    def losses(lot):
        return 1 - np.floor(volumes / lot + 1e-9) * lot / volumes

    tried = [v / k for v in ([exact] if exact else volumes) for k in range(1, 400)]
    best = min((lot for lot in tried if 399 * lot >= 10), key=lambda lot: losses(lot).mean())
    with pytest.warns(UserWarning, match=f"up to {losses(best).max():.2%}"):
        assert choose_lot(volumes, 10, exact) == pytest.approx(best)
