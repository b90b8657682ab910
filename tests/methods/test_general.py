"""Time, memory and forced stopping, against published values and an independent grid."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, OwnGBM, assert_earns, black_scholes_put, put

import rmc_lib as rmc
from rmc_lib.contracts.cases import case

GENERAL = "curves cash_call cash_put cash_last_day rising_strike must_stop merton asian knock_in"


@pytest.mark.parametrize("name", GENERAL.split())
def test_the_default_solver_reaches_the_true_price(name):
    known = case(name)
    policy = rmc.solve(known.problem, QUICK, seed=1)
    bound = policy.upper_bound(n_outer=200, n_inner=200, n_paths=50_000)
    assert_earns(bound.lower, known.price, 0.002, rounding=5e-4)
    assert (
        known.price - 4 * bound.stderr - 5e-4 < bound.value < known.price + 0.01 * abs(known.price)
    )


def drawn(seed):
    """A contract with a random choice of features, and its value on the grid."""
    rng = np.random.default_rng([2026, seed])
    n, maturity = int(rng.integers(3, 9)), rng.uniform(0.3, 2)
    dates = maturity * np.cumsum(steps := rng.uniform(0.5, 1.5, n)) / steps.sum()
    rates, vols = rng.uniform(0, 0.1, n), rng.uniform(0.15, 0.4, n)
    curves = [rmc.Curve(dict(zip(dates, values, strict=True))) for values in (rates, vols)]
    strike, sign, growth = rng.uniform(90, 110), rng.choice([-1, 1]), rng.uniform(-0.05, 0.05)
    terms = {
        "dividend": rng.uniform(0, 0.08),
        "rights": 1 + (seed % 3 == 2),
        "must_stop": seed % 4 == 1,
    }
    if seed % 5 == 0:
        terms["jumps"] = rng.uniform(0.1, 1), rng.uniform(-0.3, 0.1), rng.uniform(0.05, 0.25)
        model = rmc.Merton(100, *curves, *terms["jumps"], terms["dividend"])
    else:
        terms["cash"] = {int(rng.integers(n)): rng.uniform(0, 5)}
        cash = {dates[i]: amount for i, amount in terms["cash"].items()}
        model = rmc.GBM(100, *curves, terms["dividend"], cash_dividends=cash)

    def pay(prices, t):
        return sign * (prices - strike * np.exp(growth * t))

    payoff = lambda prices, t: pay(prices[:, 0], t)  # noqa: E731
    if seed % 2 == 0:
        low, high = rng.uniform(70, 90), rng.uniform(115, 150)
        terms |= {"barrier": lambda s: (s <= low) | (s >= high), "knock_in": seed % 4 == 0}
        payoff = (rmc.KnockIn if terms["knock_in"] else rmc.KnockOut)(payoff, high, low)
    problem = rmc.Problem(
        model, payoff, dates=dates, must_stop=terms["must_stop"], rights=terms["rights"]
    )
    return problem, grid_value(100, dates, rates, vols, pay, **terms)


@pytest.mark.parametrize("seed", range(12))
def test_drawn_contracts_agree_with_the_grid(seed):
    problem, truth = drawn(seed)
    bound = rmc.solve(problem, QUICK).upper_bound(n_outer=200, n_inner=100, n_paths=100_000)
    assert_earns(bound.lower, truth, 0.003, rounding=0.002)
    assert -4 * bound.stderr - 0.002 < bound.value - truth < 0.15


@pytest.mark.parametrize(
    "method",
    [
        rmc.LongstaffSchwartz(rmc.Polynomial(4), 40_000),
        rmc.LongstaffSchwartz(rmc.BouchardWarin(4), 40_000, control=True),
        rmc.TsitsiklisVanRoy(rmc.RadialBasis(), 40_000),
        rmc.Batched(rmc.Probabilistic(), n_sites=40, batch_size=200, control=True),
        rmc.Sequential(rmc.Spread(), n_sites=40, batch_size=200, control=True),
    ],
    ids=lambda method: type(method).__name__,
)
@pytest.mark.parametrize("seed", [2, 5, 8])
def test_every_method_takes_the_general_problem(method, seed):
    problem, truth = drawn(seed)
    assert_earns(rmc.solve(problem, method).price(50_000), truth, 0.02, rounding=0.01)


@dataclass(frozen=True)
class Tracking:
    """Counts every call as one fixing, so any step but the contract's own corrupts it."""

    spot: float
    rate: float
    n_assets = 4

    @property
    def start(self):
        return np.array([self.spot, self.spot, 0.0, 0.0])

    def advance(self, states, dt, rng):
        price = OwnGBM(self.spot, self.rate).advance(states[:, 0], dt, rng)
        _, lowest, total, count = states.T
        return np.column_stack([price, np.minimum(lowest, price), total + price, count + 1])


@pytest.mark.parametrize(
    ("name", "model", "payoff", "european"),
    [
        ("knock_in", Tracking(40, 0.0325), lambda x: (45 - x[:, 0]) * (x[:, 1] <= 35), 4.2318),
        ("asian", Tracking(100, 0.05), lambda x: x[:, 2] / np.maximum(x[:, 3], 1) - 100, 5.951),
    ],
)
def test_a_model_that_keeps_its_own_history(name, model, payoff, european):
    known = case(name)
    problem = replace(known.problem, model=model, payoff=payoff)
    assert_earns(rmc.european(problem, 100_000), european, rounding=0.004)
    assert_earns(rmc.european(known.problem, 100_000), european, rounding=0.004)
    assert_earns(rmc.solve(problem, QUICK).price(100_000), known.price, 0.004)


def test_a_model_meets_only_the_contracts_steps():
    seen = set()

    class Watching(OwnGBM):
        def advance(self, states, dt, rng, t):
            seen.add((round(t, 9), round(dt, 9)))
            return super().advance(states, dt, rng)

    payoff = rmc.Asian(rmc.Put(40), fixings=[0.1, 0.5, 1])
    policy = rmc.solve(rmc.Problem(Watching(), payoff, dates=[0.25, 0.5, 1]), QUICK)
    rmc.european(policy.problem, 1000)
    policy.delta(1000), policy.upper_bound(n_outer=10, n_paths=1000)
    policy.hedge_ratio(0.25, [[40, 40]], n_paths=2000)
    assert seen == {(0, 0.1), (0.1, 0.15), (0.25, 0.25), (0.5, 0.5)}


def test_a_payoffs_own_memory_matches_the_wrapper():
    class Lowest:
        initial_memory = (1e3,)

        def remember(self, memory, prices, t):
            return np.minimum(memory, prices)

        def __call__(self, prices, memory):
            return (45 - prices[:, 0]) * (memory[:, 0] <= 35)

    known = case("knock_in")
    policy = rmc.solve(replace(known.problem, payoff=Lowest()), QUICK)
    assert_earns(policy.price(100_000), known.price, 0.003)


def test_averages_follow_their_window_and_past():
    model, dates = rmc.GBM(100, 0.1, 0.0), np.arange(1, 5) / 4
    prices = 100 * np.exp(0.1 * dates)
    expected = [
        (rmc.Asian(rmc.Call(1)), prices.mean()),
        (rmc.Asian(rmc.Call(1), 3), prices[1:].mean()),
        (rmc.Asian(rmc.Call(1), 5, past=[70, 80]), (80 + prices.sum()) / 5),
        (rmc.Asian(rmc.Call(1), past_average=90, past_count=6), (540 + prices.sum()) / 10),
        (rmc.Asian(rmc.Call(1), fixings=[0, 0.6]), 50 + 50 * np.exp(0.06)),
        (rmc.KnockOut(rmc.Call(1), above=105), 1),
        (rmc.KnockOut(rmc.Call(1), above=105, fixings=[0.25]), prices[-1]),
        (rmc.KnockIn(rmc.Call(1), below=50, hit=True), prices[-1]),
        (rmc.KnockIn(rmc.Call(1), below=100, fixings=[0]), prices[-1]),
        (rmc.KnockIn(rmc.Call(1), below=100), 1),
    ]
    for payoff, level in expected:
        price = rmc.european(rmc.Problem(model, payoff, dates=dates), 100)
        assert price.value == pytest.approx((level - 1) * np.exp(-0.1)), payoff


def test_a_moving_average_has_a_narrow_interval():
    problem = rmc.Problem(rmc.GBM(100, 0.05, 0.3), rmc.Asian(rmc.Call(100), window=4), 0.2, 12)
    bound = rmc.solve(problem, QUICK).upper_bound(n_outer=300, n_paths=20_000)
    assert bound.gap.value < 0.005 * bound.value
    assert bound.lower.value > rmc.european(problem, 20_000).interval(0.9999)[1]


def test_a_knocked_out_path_is_moved_no_further():
    rows = []

    class Counting(OwnGBM):
        def advance(self, states, dt, rng):
            rows.append(len(states))
            return super().advance(states, dt, rng)

    problem = rmc.Problem(Counting(), rmc.KnockOut(rmc.Put(30), above=40), 1, 10)
    policy = rmc.solve(problem, rmc.LongstaffSchwartz(n_paths=100))
    rows.clear()
    policy.price(10_000, control=False)
    assert rows[0] == 10_000 and rows[1] < 5200 and rows[-1] < 2000


def test_the_control_covers_jumps():
    policy = rmc.solve(case("merton").problem, QUICK)
    plain, controlled = (policy.price(100_000, control=on).stderr for on in (False, True))
    assert (plain / controlled) ** 2 > 10


def test_calendar_dates_and_quoted_curves():
    today, dates = date(2029, 1, 1), [date(2030, 1, 1), "2030-07-01"]
    rate = rmc.Curve.from_zero_rates({"1Y": 0.02, "2030-07-01": 0.05}, today)
    vol = rmc.Curve.from_implied_vols({1: 0.3, 546 / 365: 0.27})
    problem = rmc.Problem(rmc.GBM(40, rate, vol), rmc.Put(40), dates=dates, today=today)
    np.testing.assert_allclose(problem.dates, [1, 546 / 365])
    assert_earns(rmc.european(problem), black_scholes_put(40, 40, 0.05, 0.27, 546 / 365))


@pytest.mark.parametrize(
    "model",
    [
        lambda **curves: rmc.Heston(
            40, 0.04, mean_reversion=1, mean_level=0.04, vol_of_vol=1e-4, **curves
        ),
        lambda **curves: rmc.ExpOUVol(
            40, np.log(0.2), mean_reversion=1, mean_level=np.log(0.2), vol_of_vol=0, **curves
        ),
    ],
)
def test_volatility_models_take_curves(model):
    curves = {"rate": rmc.Curve({0.3: 0.0, 1: 0.1}), "dividend": rmc.Curve({0.6: 0.05, 1: 0})}
    price = rmc.european(replace(put(n_dates=4), model=model(corr=0, **curves)), 50_000)
    assert_earns(price, black_scholes_put(40 * np.exp(-0.03), 40, 0.07, 0.2, 1))


def test_false_claims_are_found_out():
    class Euler(OwnGBM):
        exact_steps = True

        def advance(self, states, dt, rng):
            return states + 3 * (30 - states) * dt + rng.normal(0, 4 * dt**0.5, states.shape)

    class Skewed(OwnGBM):
        def advance_with_shocks(self, states, dt, rng):
            moved = self.advance(states, dt, rng)
            return moved, np.log(moved / states) / dt

    with pytest.warns(UserWarning, match="exact_steps does not hold"):
        price = rmc.european(replace(put(n_dates=10), model=Euler()), 20_000)
    assert_earns(price, np.exp(-0.06) * 10 * (1 - 0.7**10), rounding=1e-4)
    with pytest.warns(UserWarning, match="not independent standard normals"):
        price = rmc.european(replace(put(n_dates=4), model=Skewed()), 20_000)
    assert_earns(price, black_scholes_put(40, 40, 0.06, 0.2, 1))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: replace(put(n_dates=3), rights=4, must_stop=True), "room for 3"),
        (lambda: replace(put(), rights=201), "200"),
        (
            lambda: replace(put(), payoff=rmc.Asian(rmc.Put(40), fixings=[0.5])),
            "nothing to average",
        ),
        (lambda: replace(put(), payoff=rmc.KnockIn(rmc.Put(40), 50, fixings=[2])), "must end by"),
        (lambda: rmc.KnockOut(rmc.Put(40)), "needs a barrier"),
        (lambda: rmc.Problem(OwnGBM(), rmc.Put(40), dates=["2030-01-01"]), "today"),
        (lambda: rmc.Curve.from_implied_vols({1: 0.3, 2: 0.1}), "total variance falls"),
        (lambda: rmc.quadrature(case("asian").problem), "quadrature"),
    ],
)
def test_what_cannot_work_is_refused(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()
