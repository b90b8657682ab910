"""Prices and decisions on a spread of problems, for comparing two checkouts to the last bit.

    python tests/released/spread.py [NAME ...] > numbers.txt

It uses only public names, so any release can run it: put that checkout first on PYTHONPATH. The
last digits vary with the processor, so compare runs on one machine.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np

import rmc_lib as rmc

STOCK = rmc.GBM(40, 0.06, 0.2)
PUT = rmc.Problem(STOCK, rmc.Put(40), 1, 6)
BASKET = rmc.Problem(rmc.GBM([40, 40], 0.06, 0.2), rmc.Put(40), 1, 5)
MAX_CALL = rmc.Problem(rmc.GBM([90] * 3, 0.05, 0.2, 0.1), rmc.MaxCall(100), 3, 4)


class EulerVol:
    """`ExpOUVol(90, -1, 0.1, 1, -2, 2**0.5, -0.3)` by the first-order scheme of the records."""

    rate, n_assets, start = 0.1, 1, np.array([90.0, -1.0])

    def advance(self, states, dt, rng):
        n = max(int(np.ceil(dt / 0.005 - 1e-6)), 1)
        size, h = max(50_000 // n, 64), dt / n
        parts = np.split(states, range(size, len(states), size))
        draws = np.hstack([rng.standard_normal((n + 1, len(part))) for part in parts])
        y, vols = states[:, 1], [np.exp(states[:, 1])]
        for z in draws[:n]:
            y = -2 + (y + 2) * np.exp(-h) + np.sqrt(-np.expm1(-2 * h)) * z
            vols.append(np.exp(y))
        vols = np.array(vols)
        own = 0.91 * np.trapezoid(vols**2, dx=h, axis=0)
        shared = np.sum(-0.3 * h**0.5 * vols[:n] * draws[:n] - 0.045 * h * vols[:n] ** 2, axis=0)
        growth = np.exp(0.1 * dt + shared - own / 2 + np.sqrt(own) * draws[n])
        return np.column_stack([states[:, 0] * growth, y])


VOLATILE = rmc.Problem(EulerVol(), rmc.Put(100), 1, 4)
LINE = rmc.Box(25, 40)
TRIANGLE = rmc.Box(25, 55, rmc.MeanAtMost(40))
CUBE = rmc.Box(50, 150)
FIXED = rmc.Kriging(rmc.Matern52(4))
WIDE = rmc.Kriging(rmc.Matern52(15, 20, product=True))

# The paper's methods. With a fixed kernel, they repeat on any processor up to rounding.
PAPER = {
    "lhs": (PUT, rmc.Batched(rmc.LHS(LINE), FIXED, 20, 50)),
    "grid_nugget": (PUT, rmc.Batched(rmc.Grid(LINE), FIXED, 60, 5)),
    "spline": (PUT, rmc.Batched(rmc.Grid(LINE), rmc.NaturalSpline(), 6, 400)),
    "sobol": (BASKET, rmc.Batched(rmc.Sobol(TRIANGLE), rmc.Kriging(rmc.Gaussian(6, 4)), 30, 50)),
    "halton": (BASKET, rmc.Batched(rmc.Halton(TRIANGLE), rmc.Kriging(rmc.Matern32(6, 4)), 30, 50)),
    "probabilistic": (MAX_CALL, rmc.Batched(rmc.Probabilistic(), WIDE, 40, 50)),
    "pooled_sites": (VOLATILE, rmc.Batched(rmc.Probabilistic(), WIDE, 30, 50)),
    "zc": (PUT, rmc.Sequential(rmc.LHS(LINE), FIXED, 15, 50, acquisition=rmc.ZC())),
    "zc_sur": (MAX_CALL, rmc.Sequential(rmc.LHS(CUBE), WIDE, 30, 50)),
    "polynomial": (BASKET, rmc.LongstaffSchwartz(rmc.Polynomial(3), 5000)),
    "cells": (MAX_CALL, rmc.LongstaffSchwartz(rmc.BouchardWarin(3), 5000)),
    "tensor": (VOLATILE, rmc.LongstaffSchwartz(rmc.Polynomial(2, tensor=True), 5000)),
    "fitted_values": (PUT, rmc.TsitsiklisVanRoy(rmc.Polynomial(4), 5000)),
}


class Stocks:
    """A user's model, which declares nothing."""

    rate = 0.05

    def __init__(self, n):
        self.n_assets, self.start = n, np.full(n, 100.0)

    def advance(self, states, dt, rng):
        return states * np.exp(rng.normal(0.03 * dt, 0.2 * dt**0.5, states.shape))


class Volatile:
    """Two stocks and their variances, in sub-steps."""

    rate, n_assets, start = 0.05, 2, np.array([100, 100, 0.04, 0.04])

    def advance(self, states, dt, rng):
        prices, variances, h = states[:, :2].copy(), states[:, 2:].copy(), dt / 3
        for _ in range(3):
            z, w = rng.standard_normal((2, len(states), 2))
            v = np.maximum(variances, 0)
            prices *= np.exp((0.05 - v / 2) * h + np.sqrt(v * h) * (0.8 * z - 0.6 * w))
            variances += 2 * (0.04 - v) * h + 0.4 * np.sqrt(v * h) * w
        return np.column_stack([prices, variances])


def others():
    """The rest: fitted kernels, the methods' options, and each route of the default solver."""
    on = partial(rmc.Problem, maturity=1, n_dates=4)
    gas = rmc.MeanReverting(20, 0.05, 4, 0.7)
    unlike = rmc.GBM([90] * 7, 0.05, np.linspace(0.1, 0.4, 7), 0.1, 0.2)
    paying = rmc.GBM(100, rmc.Curve({0.4: 0.02, 1: 0.06}), 0.25, cash_dividends={0.3: 3})
    merton = rmc.Merton(40, 0.05, 0.15, 0.5, -0.2, 0.2)
    heston = rmc.Heston(40, 0.04, 0.05, 2, 0.04, 0.5, -0.6)
    swaption = rmc.Swaption(0.04, range(2, 6), 100)
    knock_out = rmc.KnockOut(rmc.Put(42), below=33, fixings=[0.1, 0.4, 0.5, 0.9], rebate=1)
    rights = replace(PUT, rights=3, wait=0.3)
    store = on(gas, rmc.Storage(3, 1, 2, end=0, cost=0.1))
    given = rmc.Scenarios(rmc.simulate(on(STOCK, rmc.Put(40)), 4000).states.swapaxes(0, 1), 0.06)
    many = rmc.Scenarios(rmc.simulate(on(Stocks(4), rmc.Put(99)), 4000).states.swapaxes(0, 1), 0.05)
    by_default = {
        "put": PUT,
        "call_from_0": rmc.Problem(paying, rmc.Call(95), dates=[0, 0.25, 0.5, 1]),
        "basket": BASKET,
        "max_call": MAX_CALL,
        "unlike_assets": on(unlike, rmc.MinPut(100)),
        "geometric": on(rmc.GBM([40] * 8, 0.06, 0.2, 0, 0.3), rmc.GeometricPut(40)),
        "basket_at_correlation_1": on(rmc.GBM([40] * 8, 0.06, 0.2, 0, 1), rmc.Put(40)),
        "own_max_call": on(Stocks(3), lambda s: s.max(axis=1) - 110),
        "own_curved": on(Stocks(3), lambda s: np.sqrt(np.maximum(100 - s.mean(axis=1), 0))),
        "own_spread": on(Stocks(6), lambda s: s[:, 0] - s[:, 1]),
        "two_assets": on(Stocks(2), lambda s: s[:, 0] - s[:, 1]),
        "own_volatile": on(Volatile(), rmc.MinPut(100)),
        "own_volatile_rights": on(Volatile(), rmc.MinPut(100), rights=2),
        "merton": on(merton, rmc.Put(40)),
        "merton_rights": on(merton, rmc.Put(40), rights=2),
        "heston": on(heston, rmc.Put(40)),
        "asian": on(STOCK, rmc.Asian(rmc.Call(40))),
        "asian_heston": on(heston, rmc.Asian(rmc.Call(40), 2)),
        "knock_in": on(MAX_CALL.model, rmc.KnockIn(rmc.MaxCall(90), below=80)),
        "knock_out": on(STOCK, knock_out),
        "knock_out_rights": on(STOCK, knock_out, rights=2),
        "must_stop": on(STOCK, rmc.Formula("abs(S - 40) - 6"), must_stop=True, rights=2),
        "income": on(STOCK, rmc.Formula("2"), income=rmc.Formula("S - 40"), must_stop=True),
        "fixed_income": on(STOCK, rmc.Put(40), income=-0.1),
        "swaption": rmc.Problem(rmc.HullWhite(0.04, 0.05, 0.01), swaption, dates=[1, 2, 3, 4]),
        "rights": rights,
        "store": store,
        "swing": rmc.Problem(gas, rmc.Swing(rmc.Formula("S - 20"), 2, (2, 4)), dates=[0, 0.5, 1]),
        "daily": replace(PUT, n_dates=64, dates=None),
        "scenarios": on(given, rmc.Put(40)),
        "scenarios_learnt": on(many, lambda s: s[:, 0] - s[:, 1]),
        "scenarios_store": on(given, rmc.Storage(2, 1, 1)),
    }
    options = dict.fromkeys(["control", "smooth_noise", "adaptive_batches", "guard"], True)
    lsmc = partial(rmc.LongstaffSchwartz, n_paths=3000)
    return {name: (problem, rmc.Auto(0.05)) for name, problem in by_default.items()} | {
        "fitted_kernel": (BASKET, rmc.Batched(rmc.Sobol(TRIANGLE), rmc.Kriging(), 30, 50)),
        "refitted": (VOLATILE, rmc.Sequential(rmc.Probabilistic(), n_sites=30, refit_every=10)),
        "options": (PUT, rmc.Sequential(rmc.Spread(), n_sites=20, lookahead=4, **options)),
        "batched_rights": (rights, rmc.Batched(rmc.LHS(LINE), FIXED, 12, 50)),
        "lsmc_rights": (rights, lsmc()),
        "lsmc_rights_cells": (rights, lsmc(rmc.BouchardWarin(3), control=True)),
        "lsmc_store": (store, lsmc()),
        "lsmc_control": (PUT, lsmc(control=True)),
        "lsmc_income": (by_default["income"], lsmc()),
        "lsmc_knock_out": (by_default["knock_in"], lsmc()),
        "lsmc_widened": (PUT, lsmc(widen=0.5)),
        "lsmc_radial": (BASKET, lsmc(rmc.RadialBasis())),
        "fitted_values_rights": (rights, rmc.TsitsiklisVanRoy(n_paths=3000)),
    }


def essentials(policy):
    """The plain price, the simulations, and the decisions and timing values on each date."""
    problem = policy.problem
    price = policy.price(4000, seed=2, control=False)
    found = {"price": [price.value, price.stderr], "simulations": policy.n_simulations}
    visits = list(zip(problem.dates[:-1], _states(problem), strict=False))
    found["decisions"] = [policy.action(*visit, warn=False).tolist() for visit in visits]
    if not problem.switching:
        found["timing"] = [policy.timing_value(*visit, warn=False).tolist() for visit in visits]
    return found


def _states(problem):
    if isinstance(problem.model, rmc.Scenarios):
        return np.asarray(problem.model.paths)[:8].swapaxes(0, 1)
    return rmc.simulate(problem, 8, seed=3).states


def further(policy):
    """Every other question, or its refusal."""
    problem = policy.problem
    date, states = problem.dates[1], _states(problem)[1][:3]
    questions = {
        "controlled": lambda: policy.price(4000),
        "elsewhere": lambda: policy.price(2000, spot=1.02 * problem.start[0]),
        "bound": lambda: policy.upper_bound(n_outer=40, n_inner=40, n_paths=2000).interval(),
        "premium": lambda: policy.premium(2000),
        "by_rights": lambda: policy.price_by_rights(2000),
        "odds": lambda: policy.exercise_probabilities(2000),
        "european": lambda: rmc.european(problem, 2000),
        "delta": lambda: policy.delta(2000),
        "gamma": lambda: policy.gamma(2000),
        "theta": lambda: policy.theta(2000),
        "rho": lambda: policy.sensitivity("rate", 1000),
        "value": lambda: policy.value(date, states),
        "exposure": lambda: policy.exposure([date, 1.1 * date], 200).to_numpy(),
        "levels": lambda: policy.simulate_levels(50).mean(axis=1),
        "hedge": lambda: policy.hedge_ratio(date, states, n_paths=4000),
        "pathwise": lambda: policy.pathwise_payoffs(date, states),
        "refined": lambda: policy.refine(4, 20).price(2000, control=False),
    }
    for name, ask in questions.items():
        try:
            answer = ask()
        except ValueError as error:
            yield name, str(error)
            continue
        if isinstance(answer, rmc.Estimate):
            answer = [answer.value, answer.stderr]
        yield name, np.asarray(answer).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for name, (problem, method) in (PAPER | others()).items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            policy = rmc.solve(problem, method, seed=1)
            for question, answer in [*essentials(policy).items(), *further(policy)]:
                print(name, question, answer, flush=True)
            print(name, "choices", policy.choices)
