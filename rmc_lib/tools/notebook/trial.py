"""One run of an experiment: fit a policy, then price it in two ways."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import rmc_lib as rmc
from rmc_lib.beyond.extensions.options import GuardedRules
from rmc_lib.beyond.learning.values import learn_control
from rmc_lib.pricing.method import Method
from rmc_lib.pricing.prices import out_of_sample
from rmc_lib.support import serial_blas
from rmc_lib.tools.notebook.runs import settings_key

_KEPT = 4
_recent: dict[str, Any] = {}


@dataclass(frozen=True)
class Trial:
    """Run number `run` of a method. All runs of one `seed` share a test set of `n_test` paths.

    Each also has `n_fresh` paths of its own, with a control variate. Prices start from the
    problem's spot, and then from each of the `other_spots`.
    """

    problem: rmc.Problem
    method: Method
    seed: int
    run: int
    n_test: int = 0
    n_fresh: int = 0
    other_spots: tuple[float, ...] = ()

    @property
    def own_seed(self) -> int:
        return int(np.random.SeedSequence([self.seed, self.run]).generate_state(1)[0])


def _shared(make: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """`make(...)`, or its result from one of this process's last few runs."""
    key = settings_key([make, arguments, keywords])
    if key is None:
        return make(*arguments, **keywords)
    value = _recent[key] = _recent.pop(key, None) or make(*arguments, **keywords)
    for old in list(_recent)[:-_KEPT]:
        _recent.pop(old, None)
    return value


@cache
def _warm_up() -> None:
    """Load the compiled loops, so that a process's first fit is timed like the rest."""
    problem = rmc.Problem(rmc.GBM([90, 90], 0.05, 0.2), rmc.MaxCall(90), 1, 3)
    rmc.solve(problem, rmc.Sequential(rmc.Sobol(rmc.Box(80, 120)), n_sites=12, batch_size=20))
    rmc.solve(problem, rmc.LongstaffSchwartz(rmc.BouchardWarin(2), 200))


def _as_the_paper_counts(policy: rmc.Policy) -> int:
    """Only the steps behind the batches that were kept, or all of a fit that has no batches."""
    if policy.problem.switching:
        return policy.n_simulations
    rules = [rule.at(k + 1) for rule in policy.rules for k in range(policy.problem.rights)]
    return sum(rule.n_steps for rule in rules) or policy.n_simulations


def price_trial(trial: Trial) -> dict[str, Any]:
    """The fit's cost, and for each spot a (value, standard error) on either set of paths."""
    _warm_up()
    problem = trial.problem
    prices = []
    began = time.thread_time()  # A run has one thread, and other work may share its core.
    policy = rmc.solve(problem, trial.method, seed=trial.own_seed)
    seconds = time.thread_time() - began
    for spot in (None, *trial.other_spots):
        test = fresh = rmc.Estimate(np.nan, np.nan)
        start = problem.start_from(spot)
        rules = GuardedRules(problem, policy.rules)
        if trial.n_test:
            paths = _shared(rmc.simulate, problem, trial.n_test, seed=trial.seed, spot=spot)
            with serial_blas():
                test = out_of_sample(rules, paths.states, start=start)
        if trial.n_fresh:
            with serial_blas():
                control = _shared(learn_control, problem, start, trial.seed)
                fresh = out_of_sample(rules, trial.n_fresh, trial.own_seed, control, start)
        prices.append([test.value, test.stderr, fresh.value, fresh.stderr])
    return {
        "prices": prices,
        "simulations": policy.n_simulations,
        "simulations_as_printed": _as_the_paper_counts(policy),
        "seconds": seconds,
    }


def loss_trial(trial: Trial) -> list[list[list[float]]]:
    """For each date before maturity, a sequential design's rows of (size, integrated loss)."""
    rules = rmc.solve(trial.problem, trial.method, seed=trial.own_seed).rules
    histories = [rule.at(trial.problem.rights).losses for rule in rules]
    return [[] if history is None else history.tolist() for history in histories]
