"""`solve`, `load` and the policy that they return."""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rmc_lib.emulators.posterior import Posterior
from rmc_lib.estimates.delta import spot_delta
from rmc_lib.estimates.dual import duality_gap
from rmc_lib.estimates.estimate import Estimate, UpperBound
from rmc_lib.estimates.hedge_ratio import hedge_ratios
from rmc_lib.estimates.price import exercise_odds, fresh_price, shared_price, tried
from rmc_lib.methods.auto import Auto
from rmc_lib.methods.backward import Method, fit_rules
from rmc_lib.methods.loss import local_loss
from rmc_lib.policies.hedge import Hedge, learn_hedge
from rmc_lib.policies.strategy import Rule, Strategy
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import replicate
from rmc_lib.simulation.follow import Control
from rmc_lib.simulation.paths import Paths, move
from rmc_lib.solution import storage
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Mask, blocks
from rmc_lib.support.display import html_table, needs_extra
from rmc_lib.support.files import PathLike
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import serial_blas

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A fitted exercise policy. Made by `solve` or `load`.

    `choices` describes the method, `n_simulations` counts the fit's one-step simulations, and
    `seconds` is the time it took. Dates are in years, and states have shape (n, dim).
    """

    problem: Problem
    rules: tuple[Rule, ...]
    seed: int = 0
    choices: dict[str, str] = field(default_factory=dict)
    n_simulations: int = 0
    seconds: float = 0.0
    _fitted_hedge: Hedge | None = None

    @cached_property
    def _strategy(self) -> Strategy:
        return Strategy(self.problem, self.rules)

    @cached_property
    def _hedge(self) -> Hedge | None:
        with serial_blas():
            return self._fitted_hedge or learn_hedge(self.problem, self.problem.start, self.seed)

    def _control(self, start: Array, seed: int) -> Control | None:
        at_home = np.array_equal(start, self.problem.start)
        hedge = self._hedge if at_home else learn_hedge(self.problem, start, self.seed)
        return tried(self._strategy, start, hedge, seed)

    def _states(self, states: Any) -> Array:
        return self.problem.checked_states("states", states)

    def price(
        self,
        n_paths: int = 200_000,
        *,
        seed: int = 0,
        spot: Any = None,
        control: bool = True,
        paths: Paths | None = None,
    ) -> Estimate:
        """What the policy earns out of sample: an unbiased estimate of a lower bound.

        `spot` starts the paths elsewhere, with no new fit. `control` subtracts a martingale,
        which lowers the error. `paths`, from `simulate`, prices on that test set instead.
        """
        n, start = checks.path_count("n_paths", n_paths), self.problem.start_from(spot)
        if paths is not None and spot is not None:
            raise ValueError("give paths or spot, not both: simulate(..., spot=...) takes a spot")
        with serial_blas():
            if paths is not None:
                return shared_price(self._strategy, paths)
            martingale = self._control(start, seed) if control else None
            return fresh_price(self._strategy, start, martingale, n, seed)

    def upper_bound(
        self,
        *,
        seed: int = 0,
        n_outer: int | None = None,
        n_inner: int = 500,
        n_paths: int = 1_000_000,
    ) -> UpperBound:
        """The Andersen-Broadie bound. Its `interval()` brackets the true price.

        The policy is priced on `n_paths` paths. The gap takes `n_outer` paths, with `n_inner` more
        from each of their dates in the money: by default 2,000, and fewer for a costly problem.
        """
        problem = self.problem
        cost = max(problem.n_dates / 20, 1) ** 2 * max(problem.dim / 10, 1)
        outer = max(round(2000 / cost), 100) if n_outer is None else n_outer
        outer, inner = checks.path_count("n_outer", outer), checks.count("n_inner", n_inner)
        checks.within_limit("n_inner", inner, 1_000_000, "raise n_outer instead")
        checks.path_count("n_outer x n_inner", outer * inner)
        lower = self.price(n_paths, seed=seed)
        with serial_blas():
            control = self._control(problem.start, seed)
            gap = duality_gap(self._strategy, control, outer, inner, seed)
        return UpperBound(lower.value + gap.value, math.hypot(lower.stderr, gap.stderr), lower, gap)

    def delta(self, n_paths: int = 500_000, *, seed: int = 0) -> Estimate:
        """The derivative of the policy's price in each asset's spot."""
        n = checks.path_count("n_paths", n_paths)
        with serial_blas():
            return spot_delta(self._strategy, self._control(self.problem.start, seed), n, seed)

    def hedge_ratio(
        self, date: float, states: Any, *, n_paths: int = 400_000, seed: int = 0
    ) -> Estimate:
        """The value's derivative in each price, of shape (n, assets), at any time up to maturity.

        `stderr` is the kriging posterior's deviation, so `interval()` is a credible band.
        """
        date = checks.number("date", date, 0, self.problem.maturity + 1e-4)
        n = checks.count("n_paths", n_paths)
        limit = min(checks.MAX_BATCH_PATHS, checks.MAX_STORED_NUMBERS // self.problem.dim)
        checks.within_limit("n_paths", n, limit, "use fewer")
        with serial_blas():
            return hedge_ratios(self._strategy, date, self._states(states), n, seed)

    def exercise_probabilities(self, n_paths: int = 100_000, *, seed: int = 0) -> Estimate:
        """For each date, the probability that the option is exercised on it."""
        with serial_blas():
            return exercise_odds(self._strategy, checks.path_count("n_paths", n_paths), seed)

    def pathwise_payoffs(self, date: float, states: Any, *, seed: int = 0) -> Array:
        """From each state, what one path earns by waiting on `date`, in its money (eq. 2.8)."""
        index, rng = self.problem.date_index(date), stream(seed, Purpose.PATHWISE)
        with serial_blas():
            return replicate(self._strategy, index, self._states(states), rng)[0]

    def should_exercise(self, date: float, states: Any) -> Mask:
        """For each state, whether to exercise now."""
        index, x = self.problem.date_index(date), self._states(states)
        stop = np.zeros(len(x), dtype=bool)
        with serial_blas():
            for rows in blocks(len(x), 100_000):
                reward = self.problem.reward(x[rows])
                stop[rows][self._strategy.stopping_rows(index, x[rows], reward)] = True
        return stop

    def rule(self, date: float) -> Rule:
        """The fit on a date before maturity, with its `surface`, `batches` and `losses`."""
        index = self.problem.date_index(date)
        if index == len(self.rules):
            raise ValueError(f"date {date} is the maturity, where there is nothing to fit")
        return self.rules[index]

    def timing_value(self, date: float, states: Any) -> Array:
        """The fitted gain from waiting, T = C - h, in the date's money; infinite with no fit."""
        index, x = self.problem.date_index(date), self._states(states)
        if index == len(self.rules):
            return -self.problem.reward(x)
        return self.rules[index].timing_value(self.problem, index, x)

    def timing_sd(self, date: float, states: Any) -> Array:
        """The posterior standard deviation of the timing value. Only kriging has one."""
        rule = self.rule(date)
        if not isinstance(rule.surface, Posterior):
            raise ValueError(f"date {date} has no kriging fit, but {rule}")
        index = self.problem.date_index(date)
        return rule.surface.sd(rule.inputs(self.problem, index, self._states(states)))

    def local_loss(self, date: float, states: Any) -> Array:
        """The expected cost of a wrong decision (eq. 3.8); zero where there is no payoff."""
        loss = local_loss(self.timing_value(date, states), self.timing_sd(date, states))
        return np.where(self.problem.reward(self._states(states)) > 0, loss, 0.0)

    def diagnostics(self, n_paths: int = 5_000, *, seed: int = 0) -> "pd.DataFrame":
        """A row for each fitted date. Shares and the integrated loss average over fresh X_t."""
        with needs_extra("plot"):
            import pandas as pd

        problem, rng, rows = self.problem, stream(seed, Purpose.PILOT), []
        n = checks.within_limit("n_paths", checks.count("n_paths", n_paths), 10**6, "use fewer")
        states = np.tile(problem.start, (n, 1))
        for index, rule in enumerate(self.rules):
            date, states = problem.dates[index], move(problem, index, states, rng, False)[0]
            kriged = isinstance(rule.surface, Posterior)
            rows.append(
                (
                    date,
                    len(rule.batches.sites) if rule.batches else rule.n_paths,
                    rule.n_paths,
                    np.mean(problem.reward(states) > 0),
                    self.should_exercise(date, states).mean(),
                    self.local_loss(date, states).mean() if kriged else np.nan,
                )
            )
        columns = ["date", "sites", "paths", "in_the_money", "stopping", "integrated_loss"]
        return pd.DataFrame(rows, columns=columns).set_index("date")

    def save(self, path: PathLike) -> None:
        """Write the policy to one file, or raise and leave any existing file as it was."""
        contents = {name: getattr(self, name) for name in storage.POLICY_FIELDS}
        storage.write(path, self.problem, contents, self._hedge)

    def __repr__(self) -> str:
        return f"Policy({self.choices.get('method', 'given rules')} for {self.problem})"

    def _repr_html_(self) -> str:
        return html_table("Policy", self.problem.describe() | self.choices)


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
    return Policy(problem, rules, seed, run.choices, run.n_steps, seconds, run.hedge)


def load(path: PathLike, problem: Problem | None = None) -> Policy:
    """Read a saved policy. Pass the `problem` if its model or payoff is your own."""
    problem, contents, hedge = storage.read(path, problem)
    return Policy(problem, **contents, _fitted_hedge=hedge)


def european(problem: Problem, n_paths: int = 200_000, *, seed: int = 0) -> Estimate:
    """The price with exercise at maturity only."""
    at_maturity = Problem(problem.model, problem.payoff, dates=[problem.maturity])
    return Policy(at_maturity, (), seed).price(n_paths, seed=seed)
