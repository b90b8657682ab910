"""Seeded random mixtures of terms, against an independent grid."""

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, assert_earns

import rmc_lib as rmc


def mixture(seed):
    """A problem, and its true value."""
    rng = np.random.default_rng(seed)
    features = ["curves", "cash", "jumps", "out", "in", "rights", "forced", "time 0", "income"]
    on = set(rng.choice(features, 4, replace=False))
    dates = np.arange(0 if "time 0" in on else 1, 7) / 6
    late = dates > 0.5
    terms, grid = {}, {}
    rate, vol, market = 0.05, 0.25, {"rate": 0.05, "vol": 0.25}
    if "curves" in on and "jumps" not in on:
        rate, vol = np.where(late, 0.08, 0.02), np.where(late, 0.2, 0.35)
        market = {"rate": rmc.Curve({0.5: 0.02, 1: 0.08}), "vol": rmc.Curve({0.5: 0.35, 1: 0.2})}
    if "jumps" in on:
        grid["jumps"] = (0.5, -0.15, 0.2)
        model = rmc.Merton(100, **market, intensity=0.5, jump_mean=-0.15, jump_sd=0.2)
    elif "cash" in on:
        grid["cash"] = {len(dates) - 3: 4}
        model = rmc.GBM(100, **market, cash_dividends={dates[-3]: 4})
    else:
        model = rmc.GBM(100, **market)
    payoff = rmc.Formula("104 - S")
    if "out" in on:
        payoff = rmc.KnockOut(payoff, above=115, rebate=3)
        grid |= {"barrier": lambda s: s >= 115, "rebate": 3}
    elif "in" in on and not on & {"income", "forced"}:
        payoff = rmc.KnockIn(payoff, below=90)
        grid |= {"barrier": lambda s: s <= 90, "knock_in": True}
    if "rights" in on:
        terms |= {"rights": 2, "wait": 2 / 6}
        grid |= {"rights": 2, "wait": 2}
    if "forced" in on:
        terms["must_stop"] = grid["must_stop"] = True
    if "income" in on:
        terms["income"] = rmc.Formula("(S - 100) / 20 + t")
        grid["income"] = lambda s, t: (s - 100) / 20 + t
    truth = grid_value(100, dates, rate, vol, lambda s, t: 104 - s, **grid)
    return rmc.Problem(model, payoff, dates=dates, **terms), truth


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.quick_cases(2)
def test_a_mixture_is_priced_and_bounded(seed):
    problem, truth = mixture(seed)
    bound = rmc.solve(problem, QUICK, seed=seed).upper_bound(n_paths=50_000, n_outer=100)
    assert_earns(bound.lower, truth, 0.003, 0.001)
    assert bound.interval(0.9999)[1] > truth - 0.001 and bound.gap.value < 0.01 * truth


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
@pytest.mark.quick_cases(2)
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
@pytest.mark.quick_cases(1)
def test_every_method_takes_the_general_problem(method, seed):
    problem, truth = drawn(seed)
    assert_earns(rmc.solve(problem, method).price(50_000), truth, 0.02, rounding=0.01)
