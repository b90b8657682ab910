"""Whole fits and pricings beside pystopt, QuantLib and our own simpler variants."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import QuantLib as ql
from pystopt.regression import LocalLinearRegression

import rmc_lib as rmc
from benchmarks.timing import Row, on_one_core, race, versus
from rmc_lib.methods.backward import fit_rules
from rmc_lib.methods.least_squares import PathRun
from rmc_lib.problem.cases import case

FIVE = case("max_call_5d").problem

_PEAK_MEMORY = """
import rmc_lib as rmc
from rmc_lib.problem.cases import case
rmc.solve(case("max_call_5d").problem).price(10_000_000)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def backward_pass() -> Iterator[Row]:
    problem = case("max_call_3d").problem
    paths = rmc.simulate(problem, 300_000).states

    def ours() -> float:
        run = PathRun(rmc.LongstaffSchwartz(rmc.BouchardWarin(5)), problem, paths)
        fit_rules(problem, run, 0)
        return float(run.values.mean())

    def theirs() -> float:
        values, mesh = problem.reward(paths[-1]), np.full(3, 5, dtype=np.int32)
        for states in paths[-2::-1]:
            values *= problem.discounts[0]
            reward = problem.reward(states)
            rows = reward.nonzero()[0]
            fit = LocalLinearRegression(False, states.take(rows, axis=0).T, mesh)
            rows = rows[np.ravel(fit.getAllSimulations(values[rows])) <= reward[rows]]
            values[rows] = reward[rows]
        return float(values.mean())

    (mine, rival), (a, b) = race(on_one_core(ours), on_one_core(theirs))
    work = "Bouchard-Warin backward pass, 3-D, 300,000 paths, one core"
    result = f"{rival / mine:.1f}x faster; values differ by {abs(a - b):.0e}"
    yield versus(work, "pystopt", mine, rival, result, "no slower", mine <= rival)


def sequential() -> Iterator[Row]:
    """Table 4's Sobol settings, and the same with the sites after the first third chosen."""
    box = rmc.Box(50, 150)
    fitted = rmc.Kriging(rmc.Gaussian(), tolerance=0.05)
    fixed = rmc.Kriging(rmc.Matern52(15, 20, product=True))
    for dim, n, kriging in ((2, 125, fitted), (3, 250, fitted), (5, 400, fitted), (3, 200, fixed)):
        static = rmc.Batched(rmc.Sobol(box), kriging, n, 80)
        grown = rmc.Sequential(rmc.Sobol(box), kriging, n, 80, candidates=rmc.LHS(box))
        grown = replace(grown, refit_every=n if kriging is fitted else None)
        solve = partial(rmc.solve, case(f"max_call_{dim}d").problem)
        (ours, sobol), _ = race(partial(solve, grown), partial(solve, static))
        work = (
            f"ZC-SUR fit, {dim}-D, {n} sites, {'fitted' if kriging is fitted else 'fixed'} kernel"
        )
        result = f"{ours / sobol:.1f}x its time"
        yield versus(work, "our Sobol fit", ours, sobol, result, "3x at most", ours <= 3 * sobol)


def many_paths() -> Iterator[Row]:
    price = rmc.solve(FIVE).price
    (ten, one), _ = race(partial(price, 10_000_000), partial(price, 1_000_000), rounds=3)
    child = subprocess.run([sys.executable, "-c", _PEAK_MEMORY], capture_output=True, check=True)
    peak = int(child.stdout) * 1024 / 1e6
    result, met = f"{ten / one:.1f}x its time; {peak:.0f} MB", ten <= 11 * one and peak < 500
    yield versus(
        "Pricing 10 million paths, 5-D", "one million", ten, one, result, "11x, 500 MB", met
    )


def sub_steps() -> Iterator[Row]:
    problem, rng = case("ajs_itm").problem, np.random.default_rng(0)
    states = np.tile(problem.start, (100_000, 1))

    def euler() -> None:
        price, y, h = np.log(states[:, 0]), states[:, 1].copy(), 0.001
        for _ in range(50):
            (b, w), vol = rng.normal(0, h**0.5, (2, len(y))), np.exp(y)
            price += (0.1 - vol**2 / 2) * h + vol * (-0.3 * b + 0.91**0.5 * w)
            y += (-2 - y) * h + 2**0.5 * b

    (ours, plain), _ = race(partial(problem.model.advance, states, 0.05, rng), euler)
    work, result = "5 million volatility sub-steps, one core", f"{plain / ours:.1f}x faster"
    yield versus(work, "Euler in NumPy", ours, plain, result, "faster", ours < plain)


def _quantlib_price() -> rmc.Estimate:
    today, days = ql.Date(1, 1, 2021), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.1, 0.05)]
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    asset = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(90)), *curves, vol)
    option = ql.BasketOption(
        ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100)),
        ql.AmericanExercise(today, today + 3 * 365),
    )
    engine = ql.MCAmericanBasketEngine(
        ql.StochasticProcessArray([asset] * 5, np.eye(5).tolist()),
        "pseudorandom",
        timeSteps=9,
        requiredSamples=1_000_000,
        nCalibrationSamples=100_000,
        polynomOrder=3,
        seed=1,
    )
    option.setPricingEngine(engine)
    return rmc.Estimate(option.NPV(), option.errorEstimate())


def quantlib() -> Iterator[Row]:
    (ours,), (a,) = race(lambda: rmc.solve(FIVE, seed=1).price(seed=2), rounds=3)
    (theirs,), (b,) = race(_quantlib_price, rounds=1)
    met = theirs >= 20 * ours and a.value > b.value and a.stderr <= b.stderr
    work, result = (
        "`solve` and `price`, 5-D max-call",
        f"{theirs / ours:.0f}x faster; {a} against {b}",
    )
    yield versus(work, "QuantLib", ours, theirs, result, "20x, higher, tighter", met)
