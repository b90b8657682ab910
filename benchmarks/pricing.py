"""Whole fits and pricings beside pystopt and our own simpler variants."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from pystopt.regression import LocalLinearRegression

import rmc_lib as rmc
from benchmarks.timing import Row, on_one_core, race, versus
from rmc_lib.designs.algorithm_1 import backward_induction
from rmc_lib.tools.contracts.cases import case

FIVE = case("max_call_5d").problem

_PEAK_MEMORY = """
import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case
rmc.solve(case("max_call_5d").problem).price(10_000_000)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def backward_pass() -> Iterator[Row]:
    problem = case("max_call_3d").problem
    paths = rmc.simulate(problem, 300_000).states

    def ours() -> float:
        run = rmc.LongstaffSchwartz(rmc.BouchardWarin(5)).start(problem, 0, paths)
        backward_induction(problem, run.rule, 0)
        return float(run.cash_flows.mean() / problem.discount_factors[1])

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


def many_paths() -> Iterator[Row]:
    price = rmc.solve(FIVE).price
    (ten, one), _ = race(partial(price, 10_000_000), partial(price, 1_000_000), rounds=1)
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

    (ours, plain), _ = race(partial(problem.dynamics.advance, states, 0.0, 0.05, rng), euler)
    work, result = "5 million volatility sub-steps, one core", f"{plain / ours:.1f}x faster"
    yield versus(work, "Euler in NumPy", ours, plain, result, "faster", ours < plain)
