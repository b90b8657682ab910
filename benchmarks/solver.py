"""The default solver's values and certified intervals on the benchmark contracts."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from typing import Any, cast

import numpy as np

import rmc_lib as rmc
from benchmarks.contracts import GENERAL, PLAIN
from benchmarks.own_models import Undeclared
from benchmarks.timing import Row, certified, on_each_core, paths_saved, verdict
from rmc_lib.tools.contracts.cases import Case, case

N_SEEDS = 5
# The least mean value, the longest fit in seconds, and the pricing paths for each seed.
_MAX_CALLS = {
    "max_call_5d": (16.625, 5, 1_000_000),
    "max_call_5d_unequal": (27.60, 10, 500_000),
    "max_call_10d": (38.34, 60, 500_000),
    "max_call_20d": (51.72, 60, 200_000),
    "max_call_100d": (83.70, 60, 100_000),
}


def _target(known: Case) -> tuple[float, int, int]:
    if known.name in _MAX_CALLS:
        return _MAX_CALLS[known.name]
    if known.name == "sv5":  # Never exercising early earns about 16.44.
        return 16.46, 20, 400_000
    if not isinstance(known.problem.model, rmc.GBM):
        return 0.997 * known.price, 20, 100_000
    return 0.999 * known.price, 20 if known.problem.dim == 40 else 5, 200_000


def _fit_and_price(task: tuple[str, int]) -> tuple[float, rmc.Estimate]:
    known, seed = case(task[0]), task[1]
    if seed < 2:  # A worker's first fit would also load the compiled loops.
        rmc.solve(replace(known.problem, n_dates=2, dates=known.problem.dates[-2:]), effort=0.01)
    policy = rmc.solve(known.problem, seed=seed)
    return policy.seconds, policy.price(_target(known)[2], seed=seed)


def values() -> Iterator[Row]:
    runs = on_each_core(_fit_and_price, list(product(PLAIN, range(N_SEEDS))))
    for name in PLAIN:
        least, longest, _ = _target(known := case(name))
        seconds, prices = zip(*islice(runs, N_SEEDS), strict=True)
        found = np.array([price.value for price in prices])
        error = math.hypot(*(price.stderr for price in prices)) / N_SEEDS
        fit = max(seconds)
        best = known.price if known.price > least else known.high
        bracket = f"{known.low:g} to {known.high:g}"
        met = found.mean() >= least and found.min() >= best - 3 * (best - least) and fit <= longest
        yield {
            "Case": f"`{name}`",
            "True price": bracket if name in _MAX_CALLS else f"{known.price:g}",
            "Mean value": str(rmc.Estimate(found.mean(), error)),
            "Lowest value": f"{found.min():.5g}",
            "Slowest fit, s": f"{fit:.1f}",
            "Target": f"{least:.5g} in {longest} s",
            "Met": verdict(met),
        }


def general() -> Iterator[Row]:
    """Each fit beside that of a put under GBM, with the same dates and as many coordinates."""
    for known in map(case, GENERAL):
        problem, size = known.problem, abs(known.price)
        plain = rmc.Problem(
            rmc.GBM([100] * problem.dim, 0.05, 0.25), rmc.Put(100), dates=problem.dates
        )
        fits = [[rmc.solve(p, seed=seed) for p in (problem, plain)] for seed in range(N_SEEDS)]
        fit, plain_fit = np.median([[policy.seconds for policy in pair] for pair in fits], axis=0)
        bounds = [policy.upper_bound(seed=policy.seed) for policy, _ in fits[:2]]
        prices = [bound.lower for bound in bounds] + [p.price(seed=p.seed) for p, _ in fits[2:]]
        error = math.hypot(*(price.stderr for price in prices)) / N_SEEDS
        mean = np.mean([price.value for price in prices])
        width = max(np.ptp(bound.interval()) for bound in bounds) / size
        met = fit <= 3 * plain_fit * problem.rights and width <= (
            0.003 if problem.rights == 1 else 0.005
        )
        yield {
            "Case": f"`{known.name}`",
            "True price": f"{known.price:g}",
            "Mean value": str(rmc.Estimate(mean, error)),
            "Widest interval": f"{width:.3%}",
            "Fit, s": f"{fit:.1f}",
            "Time against a plain put": f"{fit / plain_fit:.1f}x",
            "Paths saved": f"{paths_saved(fits[0][0], 100_000):.0f}x",
            "Met": verdict(met and abs(mean - known.price) <= 0.001 * size),
        }


def intervals() -> Iterator[Row]:
    for name, known in ((name, case(name)) for name in PLAIN):
        if not isinstance(known.problem.model, rmc.GBM) or known.problem.dim > 5:
            continue
        began = time.perf_counter()
        policy = rmc.solve(known.problem, seed=1)
        low, high = policy.upper_bound(seed=3).interval()
        seconds = time.perf_counter() - began
        width, saving = (high - low) / known.price, paths_saved(policy, 100_000)
        yield {
            "Case": f"`{name}`",
            "95% interval": f"{low:.5g} to {high:.5g}",
            "Width": f"{width:.3%}",
            "Fit and bounds, s": f"{seconds:.1f}",
            "Paths saved": f"{saving:.0f}x",
            "Met": verdict(width <= 0.004 and seconds <= 60 and saving >= 5),
        }


_FAR_PUT = rmc.Problem(rmc.GBM(100, 0.05, 0.25), rmc.Put(60), 1, 25)
_LONG_CALL = rmc.Problem(rmc.GBM(100, 0.05, 0.6, 0.04), rmc.Call(100), 10, 40)
_JUMPING = rmc.Merton(95, 0.034, 0.19, 1, -0.02, 0.23, 0.027)
JUMPS_WITH_RIGHTS = rmc.Problem(_JUMPING, rmc.Call(100), 1, 36, rights=3), 25.9604
"""The problem, and its price by the grid of tests/grid.py."""
_FALLING = rmc.Merton(85, 0.06, 0.16, 1.7, -0.2, 0.23, 0.05)
_HESTON = rmc.Heston(112, 0.18, 0.04, 3.7, 0.11, 0.78, -0.36, dividend=0.04)
_UNLIKE = rmc.GBM([117, 126, 119, 126], 0.05, [0.54, 0.63, 0.58, 0.45], [0.06] * 3 + [0.04], 0.4)
_CALL = rmc.Call(100)
_GROWING = {
    "Merton's jumps, 3 rights": JUMPS_WITH_RIGHTS[0],
    "Frequent jumps, 4 dates": rmc.Problem(_FALLING, _CALL, 0.25, 4),
    "Asian, at a vol of 60%": rmc.Problem(rmc.GBM(86, 0.035, 0.6, 0.025), rmc.Asian(_CALL), 1, 36),
    "10 years, at a vol of 60%": _LONG_CALL,
    "112 dates, with no dividend": rmc.Problem(rmc.GBM(100, 0.07, 0.44), _CALL, 2, 112),
    "Heston, 3 months": rmc.Problem(_HESTON, _CALL, 0.25, 36),
    "On the highest of 4 unlike assets": rmc.Problem(_UNLIKE, rmc.MaxCall(100), 1, 36),
}


def _growing_row(name: str) -> Row:
    policy, found = certified(_GROWING[name], seed=1)
    saving = paths_saved(policy, 200_000)
    return {
        "Call": name,
        "Width of the 95% interval": f"{found['width']:.3%}",
        "Fit, s": f"{found['fit']:.1f}",
        "Bound, s": f"{found['bound']:.1f}",
        "Paths saved": f"{saving:.0f}x",
        "Met": verdict(saving >= 50),
    }


def growing() -> Iterator[Row]:
    return on_each_core(_growing_row, list(_GROWING))


def _covered_cases() -> dict[str, tuple[rmc.Problem, float, int]]:
    """Each problem, its true price, and the seeds that it gets."""
    many = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), 1, 100)
    heston = case("heston_put").problem
    own = replace(heston, model=Undeclared(cast(rmc.Heston, heston.model), 0.1))
    named = {name: case(name) for name in ("put_1d", "max_call_2d", "swing_monthly")}
    return {f"`{name}`": (known.problem, known.price, 40) for name, known in named.items()} | {
        "Rare exercise: spot 100, strike 60": (_FAR_PUT, rmc.quadrature(_FAR_PUT).price, 40),
        "The put with 100 dates": (many, rmc.quadrature(many).price, 20),
        "`heston_put` as an own model": (own, case("heston_put").price, 20),
        "A call of 10 years, at a vol of 60%": (_LONG_CALL, rmc.quadrature(_LONG_CALL).price, 40),
        "A call with 3 rights, under Merton's jumps": (*JUMPS_WITH_RIGHTS, 40),
    }


def _small_interval(task: tuple[rmc.Problem, Any, int]) -> tuple[float, float]:
    problem, method, seed = task
    policy = rmc.solve(problem, method, seed=seed)
    return policy.upper_bound(seed=seed, n_outer=200, n_inner=100, n_paths=50_000).interval()


def coverage() -> Iterator[Row]:
    methods: dict[str, rmc.Auto | rmc.LongstaffSchwartz] = {
        "default": rmc.Auto(),
        "poor: a linear fit to 200 paths": rmc.LongstaffSchwartz(rmc.Polynomial(1), 200),
    }
    for name, (problem, truth, n_seeds) in _covered_cases().items():
        for label, method in methods.items():
            tasks = [(problem, method, seed) for seed in range(n_seeds)]
            ends = np.array(list(on_each_core(_small_interval, tasks)))
            covered = np.sum((ends[:, 0] <= truth) & (truth <= ends[:, 1]))
            yield {
                "Case": name,
                "Policy": label,
                "Intervals that contain the true price": f"{covered} of {n_seeds}",
                "Mean width": f"{np.ptp(ends, axis=1).mean() / truth:.2%}",
            }
