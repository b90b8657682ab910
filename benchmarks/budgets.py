"""The default solver on small budgets of simulations. Each figure is a mean over ten seeds."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

import rmc_lib as rmc
from benchmarks import own_models
from benchmarks.population import contract, is_worth_pricing
from benchmarks.random_contracts import TRADED, draw
from benchmarks.timing import Row, on_each_core, verdict
from rmc_lib.beyond.extensions.follow import follow, mover_from
from rmc_lib.beyond.extensions.options import GuardedRules
from rmc_lib.beyond.learning.timing import PAYOFF_AND_STATE
from rmc_lib.beyond.learning.values import learn_control
from rmc_lib.beyond.models.shocks import Shocks, move_with_shocks
from rmc_lib.simulator.problem import START
from rmc_lib.support import Array, Indices
from rmc_lib.tools.contracts.cases import case

SEEDS = range(1, 11)
# For each of the paper's contracts: the budget, and the shortfall in percent that it should reach.
TARGETS = {
    "max_call_2d": (15_000, 0.1),
    "max_call_3d": (30_000, 0.1),
    "max_call_5d": (30_000, 0.15),
    "basket_put_2d": (50_000, 0.1),
    "ajs_itm": (60_000, 0.3),
    "sv5": (500_000, 0.3),
}
N_CONTRACTS = 50
# The solver was tuned on seeds below this one.
FIRST_SEED = 80_000
STEPS_A_DATE = 5000
_FRESH_PATHS = 40_000
_COMMON_PATHS = 30_000


class Shortfall(NamedTuple):
    """In percent of the price, with its standard error."""

    mean: float
    stderr: float

    def __str__(self) -> str:
        return f"{self.mean:z.3f} ± {self.stderr:.3f}"


def _against_the_truth(task: tuple[str, bool]) -> Shortfall:
    """Of one of the paper's contracts, perhaps as a user's own simulator on twice the budget."""
    name, undeclared = task
    known = case(name)
    problem = known.problem
    budget = TARGETS[name][0]
    if undeclared:
        problem = replace(problem, model=own_models.Undeclared(problem.model, problem.rate))  # type: ignore[arg-type]
        budget *= 2

    # The built-in model has the same law and the better control variate, so it moves the paths.
    control = learn_control(known.problem, problem.start, seed=0)
    starts = np.tile(problem.start, (_FRESH_PATHS, 1))
    prices = []
    for seed in SEEDS:
        rules = GuardedRules(problem, rmc.solve(problem, seed=seed, budget=budget).rules)
        mover = mover_from(np.random.default_rng(seed), known.problem, with_shocks=True)
        prices.append(follow(rules, START, starts, mover, control).controlled.mean())
    shortfalls = pd.Series(100 * (1 - np.array(prices) / known.price))
    return Shortfall(shortfalls.mean(), shortfalls.sem())


def paper() -> Iterator[Row]:
    tasks = [(name, undeclared) for name in TARGETS for undeclared in (False, True)]
    results = on_each_core(_against_the_truth, tasks)
    for name, (budget, target) in TARGETS.items():
        built_in = next(results)
        own = next(results)
        yield {
            "Contract": case(name).title,
            "Budget": f"{budget:,}",
            "Shortfall, %": str(built_in),
            "As your own simulator, on twice the budget": str(own),
            "Target": f"{target}%",
            "Met": verdict(max(built_in.mean, own.mean) <= target),
        }


class CommonPaths:
    """One set of paths on which policies are compared with the default solver's."""

    def __init__(self, problem: rmc.Problem) -> None:
        self.problem = problem
        default = rmc.solve(problem)
        self.control = default.control_variate
        self.starts = np.tile(problem.start, (_COMMON_PATHS, 1))
        self.moves = []
        states = self.starts
        rng = np.random.default_rng(0)
        for index in range(problem.n_dates):
            states, shocks = move_with_shocks(problem, index, states, rng, everyone=True)
            self.moves.append((states, shocks))
        self.default_payoffs = self.payoffs(default)

    def _replay(self, index: int, live: Indices, _: Array) -> tuple[Array, Shocks | None]:
        states, shocks = self.moves[index]
        return states[live], shocks and shocks.take(live)

    def payoffs(self, policy: rmc.Policy) -> Array:
        """What a policy earns on each path, less the default solver's martingale."""
        rules = GuardedRules(self.problem, policy.rules)
        return follow(rules, START, self.starts, self._replay, self.control).controlled

    def losses(self, method: rmc.Auto | rmc.LongstaffSchwartz) -> Array:
        """For each seed and path, how much less a method earns, in percent of the price."""
        policies = (rmc.solve(self.problem, method, seed=seed) for seed in SEEDS)
        earned = np.array([self.payoffs(policy) for policy in policies])
        return 100 * (self.default_payoffs - earned) / abs(self.default_payoffs.mean())


def _mean(losses: Array) -> Shortfall:
    """Its error counts both the seeds and the paths."""
    by_seeds, by_paths = (pd.Series(losses.mean(axis=axis)).sem() for axis in (1, 0))
    return Shortfall(losses.mean(), np.hypot(by_seeds, by_paths))


def _random_contract(seed: int) -> dict[str, object]:
    problem = contract(seed).problem()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        losses = CommonPaths(problem).losses(rmc.Auto(budget=STEPS_A_DATE * problem.n_dates))
    return {"seed": seed, "kind": draw(seed, TRADED).kind, "shortfall": _mean(losses)}


def _line(name: str, rows: pd.DataFrame) -> Row:
    worst = rows.loc[rows.percent.idxmax()]
    return {
        "Contracts": name,
        "Number": str(len(rows)),
        "Median shortfall, %": f"{rows.percent.median():z.3f}",
        "At most 0.15%": str((rows.percent <= 0.15).sum()),
        "Worst, %": str(worst.shortfall),
        "Seed of the worst": str(worst.seed),
    }


def population() -> Iterator[Row]:
    one_right = (seed for seed in count(FIRST_SEED) if contract(seed).problem().stops_once)
    seeds = list(islice(filter(is_worth_pricing, one_right), N_CONTRACTS))
    table = pd.DataFrame(on_each_core(_random_contract, seeds))
    table["percent"] = [shortfall.mean for shortfall in table.shortfall]
    met = (table.percent.quantile([0.5, 0.9, 1]) <= [0.05, 0.15, 0.5]).all()
    yield _line("**All**", table) | {"Met": verdict(met)}
    for kind, rows in table.groupby("kind"):
        yield _line(str(kind), rows)


def _own_model(name: str) -> Row:
    problem = own_models.problems()[name]
    paths = CommonPaths(problem)
    basis = rmc.Polynomial(1 if problem.dim > 20 else 2)
    row = {"Problem": f"`{name}`"}
    met = True
    for steps in (2000, 5000, 20_000):
        ours = paths.losses(rmc.Auto(budget=steps * problem.n_dates))
        plain = paths.losses(rmc.LongstaffSchwartz(basis, steps, PAYOFF_AND_STATE))
        behind = _mean(ours - plain)
        met &= bool(behind.mean <= 2 * behind.stderr)
        row[f"Ours on {steps:,}"] = str(_mean(ours))
        row[f"Least squares on {steps:,}"] = str(_mean(plain))
    return row | {"Met": verdict(met)}


def own_simulators() -> Iterator[Row]:
    yield from on_each_core(_own_model, list(own_models.problems()))
