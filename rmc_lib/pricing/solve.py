"""`solve` and `load`, which make a `Policy`, and two values that need no policy of their own."""

from __future__ import annotations

import time
from dataclasses import replace

from rmc_lib.beyond.payoffs.moves import needs_exercise
from rmc_lib.designs.algorithm_1 import backward_induction
from rmc_lib.designs.rules import Rules
from rmc_lib.pricing import policy_file
from rmc_lib.pricing.auto import Auto, default_method
from rmc_lib.pricing.counting import counted
from rmc_lib.pricing.least_squares import GlobalPaths
from rmc_lib.pricing.method import Method
from rmc_lib.pricing.policy import Policy
from rmc_lib.pricing.prices import never_early, out_of_sample
from rmc_lib.simulator.paths import scenario_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Estimate, checks, serial_blas
from rmc_lib.support.files import PathLike


def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    seed: int = 0,
    effort: float | None = None,
    budget: int | None = None,
) -> Policy:
    """Fit an exercise policy.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates.
    method : Auto, Batched, Sequential, LongstaffSchwartz or TsitsiklisVanRoy, optional
        The method of fitting. By default it is `Auto`, with the given `effort` or `budget`.
    seed : int, default 0
        The seed of the random numbers. Pricing never reuses them, even with the same seed.
    effort : float, optional
        How much the default method simulates, from 0.01 to 100; by default 1. The number of paths
        grows in proportion to it.
    budget : int, optional
        The largest number of one-step simulations that the default method may make, counted as rows
        passed to the model. Give either this or `effort`. The budget covers only the fit, since
        pricing makes its own simulations.

    Returns
    -------
    Policy
        The fitted policy, which you can ask for a `price`, an `upper_bound`, the Greeks or a
        decision.

    Examples
    --------
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
    >>> round(rmc.solve(put).price().value, 2)
    2.27
    """
    checks.offers("problem", problem, "model", "payoff", "dates")
    if method is None:
        method = default_method(effort, budget)
    elif effort is not None:
        raise ValueError(
            f"effort={effort} applies to the default method: leave it out, or leave out the method"
        )
    elif budget is not None:
        raise ValueError(
            f"budget={budget} applies to the default method: leave it out, or leave out the method"
        )
    checks.offers("method", method, "start")
    seed = checks.count("seed", seed, 0)
    began = time.perf_counter()
    with serial_blas(), counted(problem) as (own, counter):
        run = method.start(own, seed)
        rules = backward_induction(own, run.rule, seed)
    seconds = time.perf_counter() - began
    return Policy(
        problem=problem,
        rules=rules,
        seed=seed,
        choices=run.choices,
        n_simulations=counter.total,
        seconds=seconds,
        _fitted_control=run.control,
        _fitted_values=getattr(run, "values", None),  # A user's own run need not have any.
    )


def load(path: PathLike, problem: Problem | None = None) -> Policy:
    """Read a policy that `Policy.save` wrote, with this release or an earlier one.

    Parameters
    ----------
    path : str or path
        The file to read.
    problem : Problem, optional
        The problem that was solved, which must match the saved one. It is needed only if the model
        or the payoff is your own code.

    Returns
    -------
    Policy
        The policy, which makes the same decisions and gives the same prices as the saved one.
    """
    return Policy(**policy_file.read(path, problem))


def european(problem: Problem, n_paths: int = 200_000, *, seed: int = 0) -> Estimate:
    """Estimate the price of the European contract, which is exercised only at maturity.

    The fixings of an average or a barrier stay as they are.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates.
    n_paths : int, default 200_000
        The number of paths to simulate. With `Scenarios`, all the given paths are used instead.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Estimate
        The price at time 0, with its standard error.

    Examples
    --------
    >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
    >>> round(rmc.european(put).value, 1)
    2.1
    """
    needs_exercise(problem, "european")
    problem = replace(problem, rights=1)
    if not problem.dynamics.simulates:
        return out_of_sample(never_early(problem), scenario_paths(problem, None))
    on_the_way = problem.has_memory or problem.has_income or problem.dynamics.discounting
    # A user's claim of exact steps is only tested roughly, so no price rests on it.
    if problem.dynamics.built_in and problem.dynamics.exact_steps and not on_the_way:
        problem = replace(problem, n_dates=1, dates=problem.dates[-1:])
    return Policy(problem, tuple(never_early(problem).by_date), seed).price(n_paths, seed=seed)


def in_sample(problem: Problem, method: GlobalPaths | None = None, *, seed: int = 0) -> Estimate:
    """Compute what least squares earns on the same paths that it was fitted to.

    The fit has seen the future of those paths, so unlike `Policy.price` this is not a lower bound
    on the true price.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates. With `Scenarios`, all the paths are used.
    method : LongstaffSchwartz or TsitsiklisVanRoy, optional
        The least-squares method. You may leave it out only for `Scenarios`.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Estimate
        The mean payoff on those paths, discounted to time 0.
    """
    chosen = method or (Auto().choose(problem) if not problem.dynamics.simulates else None)
    if not isinstance(chosen, GlobalPaths) or chosen.widen:
        raise ValueError(f"in_sample needs least squares with no widening, got {method}")
    with serial_blas():
        if problem.dynamics.simulates:
            given = None
        else:
            given = scenario_paths(problem, None)
        run = chosen.start(problem, seed, given)
        rules = Rules(problem, backward_induction(problem, run.rule, seed))
        return out_of_sample(rules, run.paths)
