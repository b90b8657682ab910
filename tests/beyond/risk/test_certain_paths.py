"""Values, Greeks and exposure where the price stands still, so that each is a short sum."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import STOP, WAIT, Flat, still

import rmc_lib as rmc
from rmc_lib.beyond.risk import exposure, gaps, greeks, hedge_ratio
from rmc_lib.designs.rules import Rule, Rules

RNG = np.random.default_rng


def cube(prices):
    return prices[:, 0] ** 3


def test_differences_of_a_cubic():
    problem = still(cube, rate=0)
    rules, shift = Rules(problem, [WAIT] * 2), greeks._along(problem, 0, 0.5)
    found = [each.value for each in greeks.differences(rules, None, [shift], [1, 2], 2, 0)]
    np.testing.assert_allclose(np.ravel(found), [2700, 180])


def test_a_shift_moves_one_asset_only():
    problem = rmc.Problem(rmc.GBM([30, 50], 0, 0.2), rmc.Put(40), 1, 1)
    assert greeks._along(problem, 1, 1.0)[0](2)[1].tolist() == [30, 52]


def test_a_holder_who_stops_today_has_the_payoffs_own_slope_beside_a_kink():
    problem = rmc.Problem(rmc.GBM(39.9, 0.06, 0.2), rmc.Put(40), dates=[0, 1])
    (delta,) = greeks.spot_derivatives(Rules(problem, [STOP]), None, [1], 2, 0)
    assert delta.value == pytest.approx(-1)


def test_a_date_at_time_0_offers_two_choices():
    rules = Rules(still(rmc.Put(40), dates=[0, 1]), [WAIT])
    start, reward = rules.problem.start[None], np.array([10.0])
    stopping = [len(r.stopping_rows(0, start, reward)) for r in greeks.choices_at_time_0(rules)]
    assert stopping == [0, 1]
    assert len(greeks.choices_at_time_0(Rules(still(rmc.Put(40)), [WAIT] * 2))) == 1
    worthless_now = still(rmc.Put(1), dates=[0, 1])
    assert len(greeks.choices_at_time_0(Rules(worthless_now, [WAIT]))) == 1


def test_a_theta_that_bends_is_corrected_and_counts_half_of_that_as_error():
    """The value grows as exp(t / 2), and the shifts are 0.3 of a fifteenth of the life."""
    rules = Rules(still(rmc.Put(40), rate=0.5, dates=[6]), [])
    times = 0.12 * np.arange(4)
    values = 10 * np.exp((times - 6) / 2)
    cubic = np.polyfit(times, values, 3)
    found = greeks.time_derivative(rules, None, 2, 0)
    assert found.value == pytest.approx(values[0] / 2, rel=1e-4)
    assert found.value == pytest.approx(cubic[-2])
    # The plain stencil is exact for a parabola, and gives t^3 a slope of -4.5 h^2 at 0.
    correction = 4.5 * 0.12**2 * cubic[0]
    assert found.stderr == pytest.approx(correction / 2)


def test_a_hedge_ratio_on_the_last_date_adds_the_slope_of_the_income():
    rules = Rules(still(rmc.Put(40), income=cube), [WAIT] * 2)
    found = hedge_ratio.hedge_ratios(rules, None, 3.0, np.array([[2.0]]), 1, 2, 0)
    assert found.value == pytest.approx(12 - 1)


def test_differences_shrink_with_the_time_left_and_with_the_price(monkeypatch):
    """A central difference of a cube is too large by the square of its shift."""
    monkeypatch.setattr(hedge_ratio, "price_shifts", lambda *_: np.array([4.0]))
    rules = Rules(still(cube, rate=0, dates=[2, 4]), [WAIT])
    sampler = hedge_ratio.ValueSampler(rules.problem, rules, 0, None, [1], since=3.5)
    found = hedge_ratio._by_differences(sampler, 3.5, np.array([[60.0], [15]]), 2, RNG(0))[0]
    np.testing.assert_allclose(found[:, 0], [3 * 60**2 + 2**2, 3 * 15**2 + 1**2])


def test_prices_of_either_sign_get_sites_as_far_apart_as_their_paths():
    class Normal:
        start, rate, n_assets = np.zeros(1), 0.0, 1

        def advance(self, states, dt, rng):
            return states + 7 * dt**0.5 * rng.normal(size=states.shape)

    problem = rmc.Problem(Normal(), rmc.Put(1), 1, 1)
    sites = [hedge_ratio._around(problem, 0, np.zeros((1, 1)), RNG(k)) for k in range(20)]
    assert np.std(sites) == pytest.approx(7 * np.sqrt(1.08 / 5), rel=4 * 0.055)


@pytest.fixture(scope="module")
def swing():
    """It takes 10 on each of the first two dates."""
    return rmc.solve(still(rmc.Put(40), dates=[1, 2, 3, 4], rights=2, income=-0.5), effort=0.01)


def test_values_on_and_between_the_dates(swing):
    year, at = np.exp(-0.1), [[30.0]]
    assert swing.value(1, at) == pytest.approx(9.5 * (1 + year))
    assert swing.value(1.5, at * 2, rights=1) == pytest.approx(9.5 * year**0.5)
    assert swing.value(3, at, rights=1) == pytest.approx(9.5)


def test_exposure_is_what_is_left_to_earn(swing, monkeypatch):
    monkeypatch.setattr(exposure, "TUNING", replace(exposure.TUNING, value_paths=100))
    table = swing.exposure([0.5, 1, 1.5, 2.5], n_paths=4)
    first, second = 9.5 * np.exp([-0.1, -0.2])
    np.testing.assert_allclose(table.epe, [first + second, second, second, 0], rtol=1e-5)
    np.testing.assert_allclose(table.pfe, table.epe * np.exp(0.1 * table.index), rtol=1e-5)


def test_a_fit_that_overshoots_is_corrected_by_what_paths_go_on_to_earn(swing, monkeypatch):
    monkeypatch.setattr(exposure, "fitted_value_after", lambda *_: lambda x, _: np.full(len(x), 99))
    table = swing.exposure([1], n_paths=4)
    assert (table.pfe[1], table.epe[1]) == pytest.approx(9.5 * np.exp([-0.1, -0.2]), rel=1e-5)


def test_outer_paths_hold_their_timing_values_in_money_of_time_0():
    rules = Rules(still(rmc.Put(40)), [Rule(Flat(3)), Rule(Flat(-2))])
    fitted = gaps._outer_paths(rules, 1, RNG(0)).fitted
    np.testing.assert_allclose(fitted[:, 0], [3 * np.exp(-0.1), -2 * np.exp(-0.2)])


def test_a_gap_is_what_the_best_holder_gains_on_a_late_one(swing):
    late = Rules(swing.problem, [WAIT, STOP, STOP])
    gap = gaps.relaxed_gap(late, swing._fit.values, n_outer=5, n_inner=16, seed=0)
    assert gap.value == pytest.approx(10 * np.exp(-0.1) - 9.5 * np.exp(-0.3))
