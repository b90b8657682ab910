"""The ways to get a policy, and two values that need none."""

import time
from dataclasses import replace

from rmc_lib.methods.auto import Auto
from rmc_lib.methods.backward import Method, fit_rules
from rmc_lib.methods.least_squares import GlobalPaths, PathRun
from rmc_lib.methods.rules import Rules
from rmc_lib.policy import storage
from rmc_lib.policy.estimate import Estimate
from rmc_lib.policy.policy import Policy
from rmc_lib.policy.price import never_early, price_on
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.paths import scenario_paths
from rmc_lib.support import checks
from rmc_lib.support.files import PathLike
from rmc_lib.support.threads import serial_blas


def solve(
    problem: Problem, method: Method | None = None, *, seed: int = 0, effort: float | None = None
) -> Policy:
    """Fit an exercise policy, by `Auto(effort)` unless another method is given."""
    checks.offers("problem", problem, "model", "payoff", "dates")
    if method is None:
        method = Auto(1.0 if effort is None else effort)
    elif effort is not None:
        raise ValueError(f"effort={effort} applies to the default method: give one or the other")
    checks.offers("method", method, "start")
    seed, began = checks.count("seed", seed, 0), time.perf_counter()
    with serial_blas():
        run = method.start(problem, seed)
        rules = fit_rules(problem, run, seed)
    seconds = time.perf_counter() - began
    return Policy(problem, rules, seed, run.choices, run.n_steps, seconds, run.control)


def load(path: PathLike, problem: Problem | None = None) -> Policy:
    """Read a saved policy. Pass the `problem` if its model or payoff is your own."""
    problem, contents, control = storage.read(path, problem)
    return Policy(problem, **contents, _fitted_control=control)


def european(problem: Problem, n_paths: int = 200_000, *, seed: int = 0) -> Estimate:
    """The price of one exercise, at maturity only. The fixings stay as they are."""
    problem = replace(problem, rights=1, wait=0.0)
    if not problem.dynamics.simulates:
        return price_on(never_early(problem), scenario_paths(problem, None))
    if problem.dynamics.exact_steps and not problem.terms.names:
        problem = replace(problem, n_dates=None, dates=[problem.maturity])
    return Policy(problem, tuple(never_early(problem).by_date), seed).price(n_paths, seed=seed)


def in_sample(problem: Problem, method: GlobalPaths | None = None, *, seed: int = 0) -> Estimate:
    """What least squares earns on the very paths that it was fitted to: with `Scenarios`, all.

    The fit has seen their future, so this is no bound. `policy.price()` is one.
    """
    chosen = method or (Auto().choose(problem) if not problem.dynamics.simulates else None)
    if not isinstance(chosen, GlobalPaths) or chosen.widen:
        raise ValueError(
            f"in_sample needs least squares on paths that are not widened, got {method}"
        )
    with serial_blas():
        chosen.check(problem)
        given = None if problem.dynamics.simulates else scenario_paths(problem, None)
        run = chosen.start(problem, seed) if given is None else PathRun(chosen, problem, given)
        return price_on(Rules(problem, fit_rules(problem, run, seed)), run.paths)
