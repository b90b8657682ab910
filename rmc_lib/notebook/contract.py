"""Library objects from a notebook's parameters."""

from dataclasses import MISSING, fields
from typing import Any

import rmc_lib as r
from rmc_lib.contracts.values import (
    Reader,
    count,
    list_of,
    number,
    numbers,
    one_of,
    optional,
    positive,
)
from rmc_lib.emulators.kernels import Gaussian, Kernel, Matern32, Matern52
from rmc_lib.notebook.job import Job
from rmc_lib.problem.payoffs import Call, GeometricPut, MaxCall, MinPut, Put
from rmc_lib.problem.problem import Problem

BUILT_IN_MODELS = r.GBM, r.Heston, r.ExpOUVol

_KERNELS = {kind.__name__: kind for kind in (Matern52, Matern32, Gaussian)}
_MODELS = {kind.__name__: kind for kind in BUILT_IN_MODELS}
_PAYOFFS = {kind.__name__: kind for kind in (Put, Call, MaxCall, MinPut, GeometricPut)}

kernel_name = one_of(*_KERNELS)
KERNEL: dict[str, Reader] = {
    "kernel": kernel_name,
    "lengths": optional(numbers),
    "variance": positive,
}
"""Readers for the arguments of `make_kernel`."""

_MODEL: dict[str, Reader] = {
    **dict.fromkeys(("spot", "dividend", "corr"), numbers),
    "rate": number,
    "vol": optional(numbers),
    **dict.fromkeys(
        ("variance", "log_vol", "mean_reversion", "mean_level", "vol_of_vol", "step"),
        optional(number),
    ),
}
CONTRACT: dict[str, Reader] = _MODEL | {
    "model": one_of(*_MODELS),
    "payoff": one_of(*_PAYOFFS),
    "strike": positive,
    "maturity": optional(positive),
    "n_dates": optional(count),
    "dates_per_year": optional(positive),
    "dates": optional(list_of(number)),
}
"""Readers for the parameters that `make_problem` needs."""


def make_kernel(kernel: str, lengths: Any = None, variance: float = 1.0) -> Kernel:
    """The named kernel in DiceKriging's product form; without `lengths` it is fitted."""
    return _KERNELS[kernel_name("kernel", kernel)](lengths, variance, product=True)


def _model(p: dict[str, Any], given: list[str]) -> Any:
    kind = _MODELS[p["model"]]
    needed = {field.name: field.default is MISSING for field in fields(kind)}
    # The default vol is for GBM; any other stray value is a mistake that must not pass unseen.
    settings = {
        name: p[name]
        for name in _MODEL
        if p[name] is not None and (name != "vol" or name in needed or name in given)
    }
    if stray := [name for name in settings if name not in needed]:
        raise ValueError(f"{p['model']} has no {', '.join(stray)}; it takes {', '.join(needed)}")
    if missing := [name for name, must in needed.items() if must and name not in settings]:
        raise ValueError(f"{p['model']} needs {', '.join(missing)}")
    return kind(**settings)


def _schedule(p: dict[str, Any], given: list[str]) -> dict[str, Any]:
    explicit = {name: p[name] for name in ("maturity", "n_dates") if name in given}
    if p["dates_per_year"] is None:
        spaced = {"maturity": p["maturity"], "n_dates": p["n_dates"]}
        return spaced if p["dates"] is None else explicit | {"dates": p["dates"]}
    if p["dates"] is not None or explicit.get("n_dates"):
        raise ValueError("give only one of n_dates, dates_per_year and dates")
    n_dates = round(positive("maturity", p["maturity"]) * p["dates_per_year"])
    return {"maturity": p["maturity"], "n_dates": max(n_dates, 1)}


def make_problem(job: Job) -> Problem:
    """The contract that a job's `CONTRACT` parameters describe."""
    p = job.parameters
    payoff = _PAYOFFS[p["payoff"]](p["strike"])
    return Problem(_model(p, job.given), payoff, **_schedule(p, job.given))
