"""American exercise and swaptions, beside their true values and QuantLib's grid."""

import math
from collections.abc import Iterator
from functools import partial

import QuantLib as ql

import rmc_lib as rmc
from benchmarks import contracts
from benchmarks.timing import Row, race, verdict, versus


def american() -> Iterator[Row]:
    for name, (problem, truth) in contracts.american().items():
        (seconds,), (found,) = race(partial(rmc.american, problem, seed=1), rounds=1)
        miss = found.value - truth
        allowed = (0.005 if name == "one_touch" else 0.0005) * truth
        yield {
            "Case": f"`{name}`",
            "True price": f"{truth:g}",
            "Estimate": str(found),
            "Difference": f"{miss / truth:+.3%}",
            "Time, s": f"{seconds:.1f}",
            "Met": verdict(abs(miss) <= min(allowed, 3 * found.stderr)),
        }


def american_speed() -> Iterator[Row]:
    daily = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 250)
    (ours, fit), _ = race(partial(rmc.american, daily), partial(rmc.solve, daily), rounds=2)
    result = f"{ours / fit:.2f}x its time"
    yield versus(
        "`american` on the put", "a fit of 250 dates", ours, fit, result, "1x", ours <= fit
    )


def certified(name: str, problem: rmc.Problem, truth: float, miss: float, width: float) -> Row:
    """One fit and its bound, which should `miss` the truth by at most that share of it."""
    policy = rmc.solve(problem, seed=1)
    (seconds,), (bound,) = race(partial(policy.upper_bound, seed=2), rounds=1)
    known = not math.isnan(truth)
    near = not known or abs(bound.lower.value - truth) <= miss * truth
    return {
        "Case": f"`{name}`",
        "True price": f"{truth:g}" if known else "unknown",
        "Value": str(bound.lower),
        "Width of the 95% interval": f"{bound.relative_width:.3%}",
        "Fit, s": f"{policy.seconds:.1f}",
        "Bound, s": f"{seconds:.1f}",
        "Met": verdict(near and bound.relative_width <= width),
    }


def swaptions() -> Iterator[Row]:
    for name, (problem, truth) in contracts.swaptions().items():
        yield certified(name, problem, truth, 0.0005, 0.002)


def _on_a_grid() -> float:
    today, days, calendar = ql.Date(1, 1, 2021), ql.SimpleDayCounter(), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    rate, year = 0.04875825, ql.Period(1, ql.Years)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))
    dates = ql.MakeSchedule(today + year, today + ql.Period(6, ql.Years), year, calendar=calendar)
    index = ql.IborIndex("", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days, curve)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1000, dates, math.expm1(rate), days, dates, index, 0, days)
    option = ql.Swaption(swap, ql.BermudanExercise(list(dates)[:-1]))
    option.setPricingEngine(ql.FdG2SwaptionEngine(ql.G2(curve, 0.1, 0.01, 0.2, 0.013, -0.5)))
    return option.NPV()


def two_factors() -> Iterator[Row]:
    problem, truth = contracts.swaptions()["g2_swaption"]
    (ours, theirs), (a, b) = race(lambda: rmc.solve(problem).price(), _on_a_grid, rounds=2)
    result = f"{ours / theirs:.1f}x its time; {a} against {b:.3f}"
    yield versus(
        f"G2++ swaption, worth {truth}", "finite differences", ours, theirs, result, "none", None
    )
