"""Exercise at any time, against QuantLib's values, a grid and closed forms."""

import numpy as np
import pytest
from helpers import assert_earns, put

import rmc_lib as rmc
from rmc_lib.pricing import american, nested_prices

SWAPTION = rmc.Problem(
    rmc.HullWhite(0.03, 0.03, 0.01),
    rmc.Swaption(0.04, range(6, 11), 10_000, payer=False),
    dates=range(5, 10),
)


def assert_estimates(found, truth, share):
    allowed = min(3 * found.stderr, found.stderr + 2e-4 * truth, share * truth)
    assert abs(found.value - truth) <= allowed, found
    assert found.stderr < share * truth


@pytest.mark.slow
def test_the_american_put():
    assert_estimates(rmc.american(put()), 2.31957, 0.0005)


@pytest.fixture
def rough(monkeypatch):
    """Fewer paths, for faults that are far larger than the noise."""
    monkeypatch.setattr(american, "EFFORT", 0.5)
    monkeypatch.setattr(nested_prices, "_MOST_STEPS", 4_000_000)


@pytest.mark.slow
def test_a_put_near_its_boundary_waits_though_coarse_schedules_stop_at_once(rough):
    assert_estimates(rmc.american(put(83, 100, 0.08, maturity=10)), 17.2187, 0.002)


def cash(spot, rate, vol, by_day):
    return rmc.GBM(spot, rate, vol, cash_dividends={day / 365: x for day, x in by_day.items()})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "payoff", "maturity", "truth"),
    [
        (cash(100, 0, 0.2, {182: 20}), rmc.Call(100), 366 / 365, 5.6666),
        (cash(60, 0.06, 0.2, {92: 3}), rmc.Put(100), 2, 41.4541),
        (cash(100, 0.05, 0.2, {10: 1, 101: 1}), rmc.Put(120), 180 / 365, 20.9466),
        (rmc.GBM(50, rmc.Curve({0.34: -0.02, 1: 0.06}), 0.1), rmc.Put(100), 1, 50.6823),
        (rmc.GBM(50, 0.06, 0.1), rmc.Formula("(t >= 0.34) * (100 - S)"), 1, 47.9807),
    ],
    ids=["before a dividend", "after one", "after two", "at a knot", "as the payoff opens"],
)
def test_exercise_beside_an_event(model, payoff, maturity, truth, rough):
    assert_estimates(rmc.american(rmc.Problem(model, payoff, maturity, 12)), truth, 0.001)


@pytest.mark.slow
def test_a_knock_out_is_exercised_on_the_eve_of_a_listed_fixing():
    """Never at any other time, so the coarsest schedule has the American value, 10.469."""
    call = rmc.KnockOut(rmc.Call(100), above=110, fixings=[0.3, 0.6, 0.9])
    problem = american.dense(rmc.Problem(rmc.GBM(100, 0.05, 0.25), call, 1, 4), doublings=0)
    price = rmc.solve(problem).price()
    assert price.value == pytest.approx(10.469, abs=4 * price.stderr)


@pytest.mark.slow
def test_a_put_with_eight_dividends_settles(rough):
    model = cash(100, 0.05, 0.25, dict.fromkeys(range(30, 730, 91), 1.2))
    assert_estimates(rmc.american(rmc.Problem(model, rmc.Put(110), 2, 12)), 19.3145, 0.002)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the American estimate is poor")
def test_a_knock_out_that_is_always_watched_owns_its_miss(rough):
    """Every coarse schedule stops at once, for 15."""
    call = rmc.KnockOut(rmc.Call(100), above=120)
    found = rmc.american(rmc.Problem(rmc.GBM(115, 0.05, 0.25), call, 1, 4))
    assert abs(found.value - 17.6) <= found.stderr < 1, found


@pytest.mark.slow
def test_a_swaption_opens_at_first(rough):
    assert_estimates(rmc.american(SWAPTION, first=5), 576.0, 0.003)


def test_the_steps_fit_a_wait():
    swing = rmc.Problem(put().model, rmc.Put(40), 2, 4, rights=2, wait=0.5)
    np.testing.assert_allclose(american.dense(swing, doublings=0).schedule.steps[1:], 2 / 12)
    with pytest.raises(ValueError, match="simple fraction"):
        american.dense(rmc.Problem(swing.model, swing.payoff, 2, 4, rights=2, wait=0.501))


def test_too_many_jumps_are_refused_but_the_knots_of_a_rate_do_not_count():
    model = cash(100, 0.05, 0.2, dict.fromkeys(range(1, 301), 0.01))
    with pytest.raises(ValueError, match="is 300, above the limit of 200"):
        rmc.american(rmc.Problem(model, rmc.Put(100), 1, 2))
    daily = np.arange(1, 253) / 252
    barrier = rmc.KnockOut(rmc.Put(100), below=80, fixings=daily)
    with pytest.raises(ValueError, match="is 252, above the limit"):
        rmc.american(rmc.Problem(rmc.GBM(100, 0.05, 0.2), barrier, 1, 2))
    rising = rmc.GBM(100, dict(zip(daily, daily / 20, strict=True)), 0.2)
    assert american.dense(rmc.Problem(rising, rmc.Put(100), 1, 2)).n_dates < 60


def listed_window(prices, t):
    return (100 - prices[:, 0]) * (1 + 0.2 * (0.3401 <= t <= 0.3415))


listed_window.event_times = [0.3401, 0.3415]


@pytest.mark.parametrize(
    "window",
    [
        "(t >= .3401) * (t <= .3415)",
        "(.3401 < t) * (t < .3415)",
        "(abs(t - .3408) < .0007)",
        "(12 * t > 4.0812) * (t + 1 < 1.3415)",
        None,
    ],
)
def test_a_narrow_window_gets_a_date(window):
    payoff = rmc.Formula(f"(100 - S) * (1 + .2 * {window})") if window else listed_window
    problem = american.dense(rmc.Problem(rmc.GBM(50, 0.06, 0.1), payoff, 1, 12), doublings=0)
    raised = [t for t in problem.dates if problem.reward(np.array([[50.0]]), t) > 55]
    assert raised[0] == pytest.approx(0.3401, abs=1e-7)


@pytest.mark.slow
def test_an_american_price_sees_a_narrow_window():
    assert_earns(
        rmc.american(rmc.Problem(rmc.GBM(50, 0.06, 0.1), listed_window, 1, 12)),
        57.576,
        rounding=5e-4,
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the American estimate is poor")
def test_a_long_call_whose_value_lies_far_in_the_tail():
    found = rmc.american(rmc.Problem(rmc.GBM(1, 0.0022, 0.8), rmc.Call(1), 10, 12))
    assert found.value == pytest.approx(0.79635, rel=0.02)
    assert_earns(found, 0.79635)


@pytest.mark.slow
def test_a_put_deep_in_the_money_is_exercised_at_time_0(rough):
    assert rmc.american(put(spot=25)).value == pytest.approx(15)


@pytest.mark.slow
def test_a_digital_is_extrapolated_in_the_root_of_the_step(monkeypatch):
    monkeypatch.setattr(american, "EFFORT", 0.5)
    monkeypatch.setattr(nested_prices, "_MOST_STEPS", 30_000_000)
    touch = rmc.Problem(rmc.GBM(105, 0.1, 0.2), lambda s: 15.0 * (s[:, 0] <= 100), 0.5, 50)
    assert_estimates(rmc.american(touch), 9.7264, 0.005)


@pytest.mark.slow
def test_exercise_opens_at_first(rough):
    """Without a dividend, a put this deep is exercised as soon as it may be."""
    found = rmc.american(put(spot=10), first="6M")
    assert_estimates(found, 40 * np.exp(-0.03) - 10, 0.001)


def test_dates_that_start_late_are_refused_unless_first_is_stated(monkeypatch):
    monkeypatch.setattr(american, "solve", lambda *_, **__: None)
    monkeypatch.setattr(american, "extrapolated", lambda *_: None)
    with pytest.raises(ValueError, match=r"the dates start at 5.*first=5 or first=0"):
        rmc.american(SWAPTION)
    rmc.american(rmc.Problem(put().model, rmc.Put(40), dates=[1, 1.5, 2]), first=0)
    with pytest.raises(ValueError, match="first must be at least 0"):
        rmc.american(SWAPTION, first=9)


def test_schedules_are_nested_and_an_average_s_is_even():
    model = cash(100, 0.05, 0.2, {10: 1, 101: 1})
    coarse, fine = (american.dense(rmc.Problem(model, rmc.Put(9), 1, 2), k).dates for k in (0, 1))
    assert np.abs(coarse[:, None] - fine).min(axis=1).max() < 1e-9
    asian = american.dense(rmc.Problem(put().model, rmc.Asian(rmc.Put(40)), 1, 2))
    np.testing.assert_allclose(asian.schedule.steps[1:], 1 / 56)


@pytest.mark.parametrize(
    ("payoff", "terms", "reason"),
    [
        (rmc.Put(40), {"rights": 2}, "no wait"),
        (rmc.Put(40), {"income": 1}, "income"),
        (rmc.Storage(2, 1, 1), {}, "volumes are per date"),
        (rmc.Asian(rmc.Put(40), window=2), {}, "counts dates"),
    ],
)
def test_a_contract_with_no_limit_is_refused(payoff, terms, reason):
    with pytest.raises(ValueError, match=reason):
        rmc.american(rmc.Problem(rmc.GBM(40, 0.06, 0.2), payoff, 1, 4, **terms))


def test_prices_on_common_paths_differ_as_the_quadratures_do(monkeypatch):
    monkeypatch.setattr(nested_prices, "_MOST_STEPS", 400_000)
    problems = [put(spot=36, n_dates=n) for n in (2, 4, 8)]
    policies = [rmc.solve(problem, effort=0.2) for problem in problems]
    *coarser, truth = (rmc.quadrature(problem).price for problem in problems)
    found = nested_prices.on_common_paths(policies, seed=0)
    finest = found.waiting[-1].value
    assert finest == pytest.approx(truth, abs=4 * found.shared_error)
    for price, lower in zip(found.waiting, coarser, strict=False):
        assert finest - price.value == pytest.approx(truth - lower, abs=4 * price.stderr)
        assert price.stderr < 0.02 * (truth - lower)
