"""`american` on 40 random options on one stock, beside QuantLib's finite differences."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import QuantLib as ql

import rmc_lib as rmc


def random_option(seed):
    """Up to five years long, from deep in the money to out of it. Half pay cash dividends."""
    rng = np.random.default_rng(seed)
    days, vol = int(rng.integers(30, 1826)), round(rng.uniform(0.12, 0.5), 3)
    sign = rng.choice([-1, 1])
    # In standard deviations, from 1.5 in the money to 1 out of it.
    spot = round(100 * np.exp(sign * rng.uniform(-1, 1.5) * vol * np.sqrt(days / 365)), 1)
    cash, yearly = {}, round(rng.uniform(0, 0.08), 3)
    if rng.random() < 0.5:
        gap = int(rng.choice([91, 182, 365]))
        paid = range(int(rng.integers(1, min(gap, days))), days, gap)
        cash, yearly = {d / 365: round(yearly * spot * gap / 365, 2) for d in paid}, 0.0
    model = rmc.GBM(spot, round(rng.uniform(0, 0.09), 3), vol, yearly, cash_dividends=cash)
    return rmc.Problem(model, (rmc.Call if sign > 0 else rmc.Put)(100), days / 365, 12)


def american_value(problem, n=1500):
    """On two grids of about `n` by `n` nodes, extrapolated in the time step."""
    model, today, basis = problem.model, ql.Date(1, 1, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rate, yearly = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, float(x), basis))
        for x in (model.rate, model.dividend[0])
    )
    vol = ql.BlackConstantVol(today, ql.NullCalendar(), float(model.vol[0]), basis)
    spot = ql.QuoteHandle(ql.SimpleQuote(float(model.start[0])))
    process = ql.BlackScholesMertonProcess(spot, yearly, rate, ql.BlackVolTermStructureHandle(vol))
    paid = model.cash_dividends.pairs if model.cash_dividends else ()
    cash = ql.DividendVector([today + round(365 * t) for t, _ in paid], [x for _, x in paid])
    kind = ql.Option.Call if problem.payoff.sign > 0 else ql.Option.Put
    exercise = ql.AmericanExercise(today, today + round(365 * problem.maturity))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, problem.payoff.strike), exercise)
    values = []
    for steps in (n, 2 * n):
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, cash, steps, n))
        values.append(option.NPV())
    return 2 * values[1] - values[0]


def miss_and_error(seed):
    """Both as shares of QuantLib's value."""
    problem = random_option(seed)
    with rmc.threads(1):
        found, truth = rmc.american(problem), american_value(problem)
    print(f"Seed {seed}: {found} for {truth:.4f}", flush=True)
    return abs(found.value / truth - 1), found.stderr / truth


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 100
    with ProcessPoolExecutor() as pool:
        misses, errors = np.transpose(list(pool.map(miss_and_error, range(first, first + 40))))
    covered, tight = np.sum(misses <= errors + 2e-4), np.sum(errors < 5e-4)
    print(f"{covered} lie within their error plus 0.02%, and {tight} have an error under 0.05%.")
    print(f"The largest error is {errors.max():.3%}, and the largest miss {misses.max():.3%}.")
    sys.exit(bool(covered < 40 or tight < 36 or errors.max() > 0.002))
