"""`solve` and `price` beside QuantLib's Monte Carlo engines and its finite differences."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

import rmc_lib as rmc
from benchmarks.timing import Row, race, versus
from rmc_lib.tools.contracts.cases import case

TODAY = ql.Date(1, 1, 2021)


def _asset(spot: float, rate: float, dividend: float, days: Any, sigma: float = 0.2) -> Any:
    ql.Settings.instance().evaluationDate = TODAY
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, days)) for r in (dividend, rate)]
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, vol)


def _ours(problem: rmc.Problem, budget: int | None = None, n_paths: int = 200_000) -> rmc.Estimate:
    return rmc.solve(problem, seed=1, budget=budget).price(n_paths, seed=2)


def _basket_engine() -> rmc.Estimate:
    option = ql.BasketOption(
        ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100)),
        ql.AmericanExercise(TODAY, TODAY + 3 * 365),
    )
    assets = [_asset(90, 0.05, 0.1, ql.Actual365Fixed())] * 5
    engine = ql.MCAmericanBasketEngine(
        ql.StochasticProcessArray(assets, np.eye(5).tolist()),
        "pseudorandom",
        timeSteps=9,
        requiredSamples=1_000_000,
        nCalibrationSamples=100_000,
        polynomOrder=3,
        seed=1,
    )
    option.setPricingEngine(engine)
    return rmc.Estimate(option.NPV(), option.errorEstimate())


def max_call() -> Iterator[Row]:
    """QuantLib is run once, between two sets of our runs."""
    work, problem = "5-D max-call", case("max_call_5d").problem
    names = ["default settings", "a budget of 6,000"]
    runs = [partial(_ours, problem), partial(_ours, problem, budget=6000, n_paths=175_000)]
    before = race(*runs, rounds=2)[0]
    (theirs,), (b,) = race(_basket_engine, rounds=1)
    after, prices = race(*runs, rounds=3)
    for n, ours, a in zip(names, np.minimum(before, after), prices, strict=True):
        met = theirs >= 100 * ours and a.value > b.value and a.stderr <= b.stderr / 2
        result = f"{theirs / ours:.0f}x faster; {a} against {b}"
        yield versus(
            f"{work}, {n}",
            "Monte Carlo",
            ours,
            theirs,
            result,
            "100x, higher, half the error",
            met,
        )


def daily_put() -> Iterator[Row]:
    """250 dates in a year. QuantLib gets 250 days, with the rate and vol scaled to match."""
    problem = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 250)
    days, dates = ql.Actual365Fixed(), [TODAY + day for day in range(1, 251)]
    stretch, payoff = 365 / 250, ql.PlainVanillaPayoff(ql.Option.Put, 40)
    asset = _asset(40, 0.06 * stretch, 0, days, 0.2 * stretch**0.5)

    def simulated() -> rmc.Estimate:
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, dates[-1]))
        sizes = {"requiredSamples": 200_000, "nCalibrationSamples": 20_000, "polynomOrder": 3}
        option.setPricingEngine(ql.MCAmericanEngine(asset, "pseudorandom", 250, seed=1, **sizes))
        return rmc.Estimate(option.NPV(), option.errorEstimate())

    def on_a_grid() -> str:
        option = ql.VanillaOption(payoff, ql.BermudanExercise(dates))
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(asset, 500, 500))
        return f"{option.NPV():.5f}"

    (ours, *times), (a, *prices) = race(partial(_ours, problem), simulated, on_a_grid, rounds=1)
    work = f"Daily put, worth {rmc.quadrature(problem).price:.5f}"
    for name, theirs, b in zip(("Monte Carlo", "finite differences"), times, prices, strict=True):
        ratio = f"{theirs / ours:.1f}x faster" if theirs > ours else f"{ours / theirs:.0f}x slower"
        yield versus(work, name, ours, theirs, f"{ratio}; {a} against {b}", "none", None)
