"""The schedules and limits of `american`, the search of `implied`, and the default sizes."""

import importlib
import time
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import OwnGBM, put

import rmc_lib as rmc
from rmc_lib.beyond import tuning
from rmc_lib.beyond.control.pilots import pilot_size
from rmc_lib.beyond.risk.intervals import Gap
from rmc_lib.pricing import auto
from rmc_lib.support import checks

american = importlib.import_module("rmc_lib.pricing.american")
implied = importlib.import_module("rmc_lib.pricing.implied")
price_module = importlib.import_module("rmc_lib.pricing.prices")


def prices(*values, error=1e-6):
    return [rmc.Estimate(value, error) for value in values]


def test_steps_are_even_in_an_angle_between_the_events():
    problem = put(maturity=5)
    grid = american._grid(problem, 1, np.array([2.0, 5.0]), 12, doublings=1)
    np.testing.assert_allclose(
        np.unique(grid.round(9)), 1 + 4 * np.sin(np.linspace(0, np.pi / 2, 25)) ** 2
    )
    even = american._grid(replace(problem, rights=2), 1, np.array([2.0]), 3, doublings=2)
    np.testing.assert_allclose(even, np.linspace(1, 5, 13))


def test_only_the_last_three_prices_tell_a_slow_limit():
    assert american._converges_slowly(prices(0, 9.9, 9, 9.1, 9.171))
    assert not american._converges_slowly(prices(8, 8.1, 9, 9.1, 9.15))
    assert not american._converges_slowly(prices(9, 9.1, 9.171, error=0.009))
    assert american._converges_slowly(prices(9, 9.1, 9.171, error=0.007))
    assert not american._converges_slowly(prices(900, 900.1, 900.171))


def test_the_limit_of_known_errors():
    h = 0.5 ** np.arange(4)
    assert american._limit(prices(*(7 - h**0.5 + 0.1 * h)))[0].value == pytest.approx(7)
    limit, change = american._limit(prices(*(7 - h + 0.16 * h**2), error=0.001))
    noise = 0.001 * 5**0.5
    expected = [7 - 0.005, np.hypot(2 * noise, 0.005), 0.005 - noise]
    assert [limit.value, limit.stderr, change] == pytest.approx(expected)


@pytest.fixture
def extrapolate(monkeypatch):
    """`american` on made-up prices, given as functions of the step, and a made-up gap."""

    def run(*choices, gap=(0.0, 0.0)):
        bound = SimpleNamespace(gap=Gap(gap[0], 0, noise=gap[1]))
        policy = SimpleNamespace(problem=put(n_dates=2), upper_bound=lambda **_: bound)
        asked = []

        def priced(policy, seed, share, noise):
            asked.append((seed, share, noise))
            return prices(*(price(2.0 ** (1 - len(asked))) for price in choices), error=1e-4)

        monkeypatch.setattr(american, "solve", lambda *_, **__: policy)
        monkeypatch.setattr(american, "_prices", priced)
        monkeypatch.setattr(american, "_with_tails", lambda policy, price, seed: price)
        return american.extrapolated(policy, 1, 0), asked

    return run


def test_a_settled_price_takes_three_schedules_and_counts_the_policys_loss(extrapolate):
    found, asked = extrapolate(lambda h: 10 - 0.6 * h, gap=(0.005, 0.003))
    assert found.value == pytest.approx(10)
    assert found.stderr == pytest.approx(np.hypot(2e-4 * 5**0.5, 2 * (0.002 + 0.001)))
    np.testing.assert_allclose(asked, [(5, 21e-5, 0), (6, 7e-5, 0), (7, 7e-5, 0.001)])


def test_an_unsettled_price_takes_more_schedules_or_is_refused(extrapolate):
    assert len(extrapolate(lambda h: 10 - h - 0.1 * h**2)[1]) == 4
    with pytest.raises(ValueError, match="does not settle"):
        extrapolate(lambda h: 1 / h)


@pytest.mark.parametrize(
    ("at_once", "value", "error"),
    [(9.99, 10, 4.472e-4), (9.9994, 9.9994, 6e-4), (11, 11, 4.472e-4)],
)
def test_waiting_must_lead_clearly_to_rule_out_exercise(extrapolate, at_once, value, error):
    found = extrapolate(lambda h: 10 - h, lambda h: at_once)[0]
    assert (found.value, found.stderr) == pytest.approx((value, error), abs=1e-6)


def test_paths_grow_to_the_noise_asked_for(monkeypatch):
    def run(n, seed):
        return rmc.Estimate(10, n**-0.5)

    monkeypatch.setattr(american, "pricers", lambda *_: [run])
    policy = SimpleNamespace(problem=put(n_dates=25))
    asked = [(1e-4, 0), (1e-4, 2e-3), (1, 0), (1e-9, 0)]
    errors = [american._prices(policy, 0, *sizes)[0].stderr for sizes in asked]
    np.testing.assert_allclose(errors, [1e-3, 2e-3, 50_000**-0.5, 5e-4], rtol=1e-5)


def test_a_search_goes_either_way_and_stops_at_the_models_edge():
    for root in (-3.3, 0.6, 7):
        found = implied._next_shift(lambda x, root=root: x - root, 0.5, 0.25, [-4, 9])
        assert found == pytest.approx(root, abs=0.04)
    assert implied._next_shift(lambda x: x - 20, 0.5, 0.25, [-4, 9]) == 9
    edge = implied._farthest(lambda shift: rmc.GBM(40, 0.05, 0.2 + shift), -4)
    assert edge == pytest.approx(-0.2)


def test_the_default_design_grows_with_effort_and_shrinks_with_the_dates():
    problem = rmc.Problem(rmc.GBM(30, 0.0, 0.0), rmc.Put(40), 1, 20)
    method = rmc.Auto(2).choose(problem)
    assert (method.n_sites, method.per_round, method.n_initial) == (86, 22, 42)
    assert method.batch_size == round(40_000 * 2 / 2 / 86)
    assert method.tolerance == pytest.approx(1e-4 * 10 / (2 * 20))
    close, closer = (rmc.Auto().choose(put(n_dates=n)) for n in (40, 70))
    assert [(m.n_boundary, m.horizon) for m in (method, close, closer)] == [
        (0, None),
        (18, None),
        (18, 12),
    ]


def test_the_default_least_squares_suit_the_contract():
    rights = rmc.Auto(2).choose(replace(put(n_dates=100), rights=4))
    assert (rights.n_paths, rights.widen) == (100_000 * 2 // 2 // 3, 1)
    assert rights.n_steps == round(500 * (12 / 100) ** 0.7 * 2**0.8)
    store = rmc.Auto().choose(rmc.Problem(rmc.GBM([40, 40], 0, 0.2), rmc.Storage(2, 1, 1), 1, 16))
    assert (store.n_paths, store.widen) == (int(80_000 * 2**1.5 / 4), 0.5)
    spread = rmc.Problem(rmc.GBM([40] * 3, 0, 0.2), lambda s: s[:, 0] - s[:, 1], 1, 4)
    assert rmc.Auto().choose(spread).n_paths == pytest.approx(180_000, abs=1)


def test_a_bounds_steps_follow_the_fit_and_the_cost_of_a_step():
    each = tuning.TUNING.bound_fits
    assert budgets.bound_steps(put(), 10**8, hedged=False) == each * 10**8
    assert budgets.bound_steps(put(), 10**8, hedged=True) == each * 1.8e8
    small = each * tuning.TUNING.typical_fit
    assert budgets.bound_steps(replace(put(), model=OwnGBM()), 0, False) == small / (3 + 1)
    # Three coordinates move twice for each date, and in five sub-steps.
    heston = rmc.Heston(40, 0.04, 0.05, 2, 0.04, 0.3, -0.5, step=0.1)
    asian = rmc.Problem(heston, rmc.Asian(rmc.Put(40), fixings=[0.2, 0.5, 0.7, 1]), 1, 2)
    cost = 3 + 3 * 2 + 0.2 * 4
    assert budgets.bound_steps(asian, 0, False) == pytest.approx(small / cost)
    assert budgets.bound_steps(asian, 0, True) == pytest.approx(small / (cost + 7 + 2 / 3))
    jumping = replace(put(), model=rmc.Merton(40, 0.06, 0.2, 1, 0, 0.1))
    assert budgets.bound_steps(jumping, 0, False) == small / (3 + 2)


def test_pilots_and_pricing_paths_by_the_dates():
    assert [pilot_size(put(n_dates=n)) for n in (4, 20, 50, 250)] == [
        20_000,
        12_000,
        9600,
        4800,
    ]
    jumping = (rmc.Merton(40, 0.05, 0.2, rate, -0.1, 0.1) for rate in (0.1, 1))
    assert [pilot_size(replace(put(n_dates=4), model=m)) for m in jumping] == [
        20_000,
        120_000,
    ]
    assert tuning.pricing_paths(replace(put(n_dates=100), rights=2)) == 80_000


def test_each_event_has_a_date_and_an_eve_and_each_piece_its_share_of_the_steps():
    model = rmc.GBM(40, 0.05, 0.2, cash_dividends={0.5: 1, 2: 1, 5: 1})
    dates = american.dense(rmc.Problem(model, rmc.Put(40), 5, 1), 0, first=1).dates
    # The first dividend's angle is a third of the whole, so 14 steps round up to 5 and 10.
    angles = np.r_[np.linspace(0, 1, 6), np.linspace(1, 3, 11)[1:]] * np.pi / 6
    expected = np.sort([*(1 + 4 * np.sin(angles) ** 2), 2 - american.EVE, 5 - american.EVE])
    np.testing.assert_allclose(dates, expected, rtol=1e-12)


def test_a_piece_that_is_a_little_too_long_gets_no_further_step():
    event = np.sin(np.pi / 2 * 0.41) ** 2
    assert len(american._grid(put(), 0, np.array([event]), 10, doublings=0)) == 5 + 7


def test_the_noise_of_a_slow_limit_is_that_of_the_finest_price():
    assert american._converges_slowly(prices(0, 1e6, 9, 9.1, 9.171))


@pytest.mark.parametrize(
    ("dates", "refused"),
    [
        ([1, 1.5, 2], True),
        ([1, 1.5, 3], True),
        ([0.24, 0.44], False),
        ([0.02, 0.03, 0.04, 1], False),
    ],
)
def test_a_late_first_date_is_refused(dates, refused):
    with pytest.raises(ValueError, match="the dates start at") if refused else nullcontext():
        american.check_opening(np.array(dates), "first")


@pytest.mark.parametrize(("gap", "warns"), [(0.02, False), (0.03, True)])
def test_an_error_above_half_a_percent_draws_a_warning(extrapolate, recwarn, gap, warns):
    extrapolate(lambda h: 10 - h, gap=(gap, 0))
    assert ["is poor" in str(w.message) for w in recwarn] == [True] * warns


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("last", "refused"), [(0.2404, False), (0.241, True)])
def test_a_price_is_refused_once_its_gains_clearly_grow(extrapolate, last, refused):
    values = np.cumsum([5, 0.9, 3, 0.2, last])
    with pytest.raises(ValueError, match="does not settle") if refused else nullcontext():
        assert len(extrapolate(lambda h: values[round(-np.log2(h))])[1]) == 5


def test_schedules_stop_doubling_at_the_limit_on_the_dates(extrapolate, monkeypatch):
    monkeypatch.setattr(american.checks, "MAX_DATES", 100)
    assert len(extrapolate(lambda h: 10 - h - 0.1 * h**2)[1]) == 3


@pytest.fixture
def imply(monkeypatch):
    """`implied` for a made-up price, which is a function of the vol and of the vol of the fit.

    The last, longer run adds `surprise` to that price.
    """

    def run(price, target, stderr=0, gap=0, slope_stderr=0, surprise=0):
        fitted = []

        def solve(problem, seed):
            fitted.append(vol := problem.model.vol[0])
            bound, slope = SimpleNamespace(gap=Gap(gap, 0)), rmc.Estimate(10, slope_stderr)
            policy = SimpleNamespace(vol=vol, price=lambda **_: rmc.Estimate(price(vol, vol), 0))
            policy.upper_bound, policy.sensitivity = lambda **_: bound, lambda *_, **__: slope
            return policy

        def under(policy, problem, n_paths, seed):
            value = price(problem.model.vol[0], policy.vol)
            return rmc.Estimate(value + surprise * (n_paths == 500_000), stderr)

        monkeypatch.setattr(implied, "solve", solve)
        monkeypatch.setattr(implied, "price_under", under)
        return rmc.implied(put(n_dates=2), "vol", target), fitted

    return run


def test_implied_takes_a_newton_step_and_adds_up_its_errors(imply):
    errors = {"stderr": 0.012, "gap": 0.003, "slope_stderr": 2, "surprise": 0.02}
    found, fitted = imply(lambda vol, _: 10 * vol, 3.0, **errors)
    assert (found.value, found.stderr) == pytest.approx((0.298, 0.0013))
    assert fitted == pytest.approx([0.2, 0.3])
    assert imply(lambda vol, _: 10 * vol, 2.05, **errors)[1] == pytest.approx([0.2])


def test_implied_fits_again_unless_the_root_is_within_three_percent(imply):
    assert len(imply(lambda vol, fit: 10 * vol, 2.1)[1]) == 2
    assert imply(lambda vol, fit: 10 * vol + (fit > 0.3) / 20, 4)[1] == pytest.approx([0.2, 0.4])


def test_a_search_that_never_settles_counts_its_last_move_as_error(imply):
    found, fitted = imply(lambda vol, fit: 10 * (vol - fit), 1)
    assert fitted == pytest.approx([0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
    assert (found.value, found.stderr) == pytest.approx((0.8, (0.1 - 0.006) / 10))


def test_a_search_that_sticks_at_one_end_starts_again_from_the_middle(imply):
    found, fitted = imply(lambda vol, fit: 10 * vol if fit > 1 else -vol, 15)
    assert fitted == pytest.approx([0.2, 0, 4.2, 2.1, 1.5], abs=1e-6)
    assert found.value == pytest.approx(1.5)


def test_the_default_design_follows_the_features_the_price_and_the_noise(monkeypatch):
    problem = rmc.Problem(rmc.GBM([30, 30], 0.1, 1e-9, 0.1), rmc.Put(40), 4, 4)
    method = rmc.Auto().choose(problem)
    assert (method.n_sites, method.control) == (30 + 2 * 40, True)
    assert method.tolerance == pytest.approx(1e-4 * 10 * np.exp(-0.1) / 4)
    monkeypatch.setattr(auto, "response", lambda _: (None, 0.5))
    noisy = rmc.Auto().choose(replace(put(n_dates=4), model=OwnGBM()))
    assert noisy.batch_size == round(4 * 40_000 / 70)


def test_least_squares_grow_with_the_state_and_without_a_control():
    given = rmc.Scenarios(np.random.default_rng(0).uniform(30, 50, (50, 4)), 0)
    store = rmc.Problem(given, rmc.Storage(1, 1, 1), 1, 4)
    assert rmc.Auto().choose(store).n_paths == 10 * 80_000 / 2
    many = rmc.Problem(rmc.GBM([40] * 20, 0, 0.2), lambda s: s[:, 0] - s[:, 1], 1, 12)
    usual, more = (rmc.Auto(effort).choose(many) for effort in (1, 100))
    assert usual.n_steps == 4 * 500 and more.n_paths > usual.n_paths
    assert tuning.Factor(0.5, one_at=4)(36) == 3


def test_a_fit_counts_its_steps_and_its_seconds():
    """Every path stops on the date after its start."""
    problem = rmc.Problem(rmc.GBM(30, 0.1, 0.01), rmc.Put(40), 1, 2)
    design, began = rmc.LHS(rmc.Box([25], [35])), time.perf_counter()
    policy = rmc.solve(problem, rmc.Sequential(design, n_sites=9, batch_size=30, n_pilot=50))
    assert policy.n_simulations == 9 * 30 + 50 * 2
    finer = policy.refine(4)
    pilots = rmc.Sequential(design).n_pilot * 2
    assert finer.n_simulations == policy.n_simulations + 4 * 30 + pilots
    assert finer.choices["refined sites"] == "4"
    assert finer.rules[0].losses[:, 0].tolist() == list(range(3, 14))
    assert 0 < policy.seconds < finer.seconds < time.perf_counter() - began
    controlled = rmc.solve(problem, rmc.Batched(design, n_sites=9, batch_size=30, control=True))
    assert controlled.n_simulations == 9 * 30 + 2 * pilot_size(problem)


def test_sizes_are_limited_as_products(monkeypatch):
    design = rmc.Probabilistic()
    with pytest.raises(ValueError, match="n_sites x batch_size"):
        rmc.Batched(design, n_sites=100, batch_size=checks.MAX_BATCH_PATHS // 50)
    with pytest.raises(ValueError, match=r"n_initial \+ n_boundary"):
        rmc.Sequential(design, n_initial=10, n_boundary=checks.MAX_SITES)
    with pytest.raises(ValueError, match="horizon needs a problem with one right"):
        rmc.solve(replace(put(n_dates=2), rights=2), rmc.Batched(design, horizon=2))
    monkeypatch.setattr(checks, "MAX_STORED_NUMBERS", 1000)
    pair = rmc.Problem(rmc.GBM([40, 40], 0, 0.2), rmc.Put(40), 1, 2)
    with pytest.raises(ValueError, match="paths x coordinates"):
        rmc.solve(pair, rmc.Batched(design, n_sites=20, batch_size=30))


@pytest.fixture
def deep_put():
    """The policy of a put with two dates, whose price stays far in the money."""
    problem = rmc.Problem(rmc.GBM(30, 0.1, 0.01), rmc.Put(40), 1, 2)
    return rmc.solve(problem, rmc.LongstaffSchwartz(n_paths=100))


def test_the_last_dates_timing_value_is_the_payoff_given_up(deep_put):
    assert deep_put.timing_value(1, [[33.0]]) == -7


def test_diagnostics_count_the_share_in_the_money(deep_put):
    assert deep_put.diagnostics(10).in_the_money.tolist() == [1]


def test_the_steps_that_a_path_costs(deep_put):
    assert price_module._mean_steps(deep_put._fit.rules, 0) == 2


def test_a_bound_that_runs_out_of_time_says_how_wide_it_is(deep_put):
    with pytest.warns(UserWarning, match="wide, not 1e-09"):
        deep_put.upper_bound(width=1e-9, n_outer=4, n_inner=4, n_paths=100, max_seconds=1e-3)
