"""European prices at `Heston`'s default step, on random parameters, beside Heston's formula."""

import numpy as np
import QuantLib as ql

import rmc_lib as rmc

TITLE = "Error of a Heston price, in units of 0.05% plus three standard errors"
STRIKE = 100


def exact_price(problem):
    """By QuantLib's analytic engine. The maturity is a whole number of days."""
    model, today, basis = problem.model, ql.Date(1, 1, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, basis))
        for x in (model.rate, model.dividend)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(model.spot))
    variance = model.variance, model.mean_reversion, model.mean_level, model.vol_of_vol, model.corr
    process = ql.HestonProcess(rate, dividend, spot, *variance)
    kind = ql.Option.Call if problem.payoff.sign > 0 else ql.Option.Put
    exercise = ql.EuropeanExercise(today + round(365 * problem.maturity))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, problem.payoff.strike), exercise)
    option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-9, 1_000_000))
    return option.NPV()


def random_problem(rng):
    """Worth at least 1% of the strike. Most violate the Feller condition."""
    while True:
        variance, level = np.exp(rng.uniform(np.log(0.01), np.log(0.2), 2))
        reversion = np.exp(rng.uniform(np.log(0.2), np.log(6)))
        dynamics = reversion, level, rng.uniform(0.1, 1.2), rng.uniform(-0.9, 0.5)
        spot, rate, dividend = rng.uniform(80, 120), rng.uniform(0, 0.08), rng.uniform(0, 0.04)
        model = rmc.Heston(spot, variance, rate, *dynamics, dividend=dividend)
        payoff = (rmc.Put, rmc.Call)[rng.integers(2)](STRIKE)
        days = round(np.exp(rng.uniform(np.log(30), np.log(1825))))
        problem = rmc.Problem(model, payoff, days / 365, int(rng.integers(1, 13)))
        if exact_price(problem) >= 0.01 * STRIKE:
            return problem


def miss(seed, n_paths=1_000_000):
    """The error as a multiple of its tolerance."""
    problem = random_problem(np.random.default_rng(seed))
    found, truth = rmc.european(problem, n_paths, seed=seed), exact_price(problem)
    return abs(found.value - truth) / (0.0005 * truth + 3 * found.stderr)
