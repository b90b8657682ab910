"""What users bring: daily dates, their own functions and models, and a fresh install."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import rmc_lib as rmc
from benchmarks.contracts import max_call
from benchmarks.timing import Row, race, versus
from rmc_lib.support.arrays import Array
from rmc_lib.tools.contracts.cases import case

_FIRST_CALL = """
import rmc_lib as rmc
rmc.solve(rmc.Problem(rmc.GBM([90, 90], 0.05, 0.2, 0.1), rmc.MaxCall(100), 3, 9)).price()
"""


def many_dates() -> Iterator[Row]:
    for few, rounds in ((25, 3), (200, 1)):
        puts = [rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, n) for n in (10 * few, few)]
        (ours, short), (policy, _) = race(*(partial(rmc.solve, put) for put in puts), rounds=rounds)
        price, truth = policy.price(100_000), rmc.quadrature(puts[0]).price
        result = f"{ours / short:.1f}x its time; {price} of the true {truth:.5f}"
        met = ours <= 12 * short and price.value >= 0.999 * truth
        yield versus(
            f"Fit of a put, {10 * few:,} dates",
            f"{few} dates",
            ours,
            short,
            result,
            "12x at most",
            met,
        )
        if few == 25:
            (seconds,), (bound,) = race(partial(policy.upper_bound, seed=3), rounds=1)
            result = f"{np.ptp(bound.interval()) / truth:.3%} wide"
            yield versus("Its `upper_bound()`", "its fit", seconds, ours, result, "none", None)


def many_rights() -> Iterator[Row]:
    method = rmc.LongstaffSchwartz(rmc.RadialBasis(), 20_000, control=True)
    swings = [rmc.Problem(rmc.GBM(100, 0.05, 0.3), rmc.Put(100), 1, 50, rights=k) for k in (40, 10)]
    (many, few), _ = race(*(partial(rmc.solve, swing, method) for swing in swings), rounds=1)
    result, met = f"{many / few:.1f}x its time", many <= 4 * few
    yield versus("Fit of a swing put, 40 rights", "10 rights", many, few, result, "4x at most", met)


def own_payoffs() -> Iterator[Row]:
    def price(problem: rmc.Problem) -> rmc.Estimate:
        return rmc.solve(replace(problem), seed=1).price(seed=2)

    worst_of = rmc.Problem(rmc.GBM([100] * 15, 0.05, 0.2, 0, 0.3), rmc.MinPut(100), 1, 9)
    for name, problem, function in (
        ("Max-call on 20", max_call(20, 100), lambda s: s.max(axis=1) - 100),
        ("Min-put on 15", worst_of, lambda s: np.maximum(100 - s.min(axis=1), 0)),
    ):
        own = replace(problem, payoff=function)
        (ours, built_in), (a, b) = race(partial(price, own), partial(price, problem), rounds=2)
        met = ours <= 3 * built_in and a.value > b.value - 3 * np.hypot(a.stderr, b.stderr)
        result = f"{ours / built_in:.1f}x its time; {a} against {b}"
        yield versus(
            f"{name} assets as a function, fit and price",
            "the built-in",
            ours,
            built_in,
            result,
            "3x at most",
            met,
        )


class _OnlyAdvance:
    rate, n_assets, start = 0.05, 5, np.full(5, 90.0)

    def advance(self, states: Array, dt: float, rng: np.random.Generator) -> Array:
        return states * np.exp(-0.07 * dt + 0.2 * dt**0.5 * rng.standard_normal(states.shape))


def own_model() -> Iterator[Row]:
    known = case("max_call_5d")
    own = replace(known.problem, model=_OnlyAdvance())
    (ours, built_in), (policy, _) = race(
        partial(rmc.solve, own), partial(rmc.solve, known.problem), rounds=2
    )
    price, plain = (policy.price(2_000_000, control=on) for on in (True, False))
    short, saving = 1 - price.value / known.price, (plain.stderr / price.stderr) ** 2
    result = f"{price}, {short:.2%} short; {saving:.0f}x fewer paths"
    work = "Fit of the 5-D max-call, on a model with only `advance`"
    yield versus(work, "`GBM`", ours, built_in, result, "0.1%, 5x", short <= 0.001 and saving >= 5)


def first_call() -> Iterator[Row]:
    times = np.empty((3, 2))
    for lap in times:
        with tempfile.TemporaryDirectory() as empty:
            for i in range(2):
                began, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": empty}
                subprocess.run([sys.executable, "-c", _FIRST_CALL], env=environment, check=True)
                lap[i] = time.perf_counter() - began
    first, later = times.min(axis=0)
    work, result = "First process after an install, 2-D max-call", f"{first / later:.1f}x its time"
    yield versus(work, "a later one", first, later, result, "3x at most", first <= 3 * later)
