"""The policy that `solve` returns."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rmc_lib.control.variate import ControlVariate, learn_control
from rmc_lib.methods.backward import fit_rules
from rmc_lib.methods.refine import Refinement
from rmc_lib.methods.rules import DateRule, Rule, Rules
from rmc_lib.policy import storage
from rmc_lib.policy.accuracy import bound_within, price_within
from rmc_lib.policy.diagnostics import date_table, decisions, expected_loss, warn_if_outside
from rmc_lib.policy.dual import default_outer, duality_gap
from rmc_lib.policy.estimate import Estimate, UpperBound
from rmc_lib.policy.greeks import spot_derivative
from rmc_lib.policy.hedge_ratio import hedge_ratios
from rmc_lib.policy.price import (
    check_paths,
    exercise_odds,
    fresh_price,
    paired_premium,
    price_on,
    tried,
)
from rmc_lib.policy.sensitivity import parameter_derivative
from rmc_lib.problem.calendar import years
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.batches import replicate
from rmc_lib.simulation.follow import Control, Holders
from rmc_lib.simulation.paths import Paths, scenario_paths, stored_paths
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Mask
from rmc_lib.support.display import html_table
from rmc_lib.support.files import PathLike
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import serial_blas

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A fitted exercise policy: a rule for each date but the last. Made by `solve` or `load`.

    `choices` describes the method, `n_simulations` counts the fit's one-step simulations, and
    `seconds` is the time it took. States have shape (n, dim). `rights` is how many the holder has
    left, with any wait over; by default, all.
    """

    problem: Problem
    rules: tuple[DateRule, ...]
    seed: int = 0
    choices: dict[str, str] = field(default_factory=dict)
    n_simulations: int = 0
    seconds: float = 0.0
    _fitted_control: ControlVariate | None = None

    @cached_property
    def _rules(self) -> Rules:
        return Rules(self.problem, self.rules)

    @cached_property
    def _learnt(self) -> ControlVariate | None:
        with serial_blas():
            return self._fitted_control or learn_control(
                self.problem, self.problem.start, self.seed
            )

    @cached_property
    def _held_out(self) -> Array | None:
        return None if self.problem.dynamics.simulates else scenario_paths(self.problem, True)

    def _control(self, seed: int, start: Array | None = None) -> Control | None:
        if start is None or np.array_equal(start, self.problem.start):
            return tried(self._rules, self.problem.start, self._learnt, seed)
        return tried(self._rules, start, learn_control(self.problem, start, self.seed), seed)

    def _rights(self, rights: int | None) -> int:
        left = self.problem.rights if rights is None else checks.count("rights", rights)
        return checks.within_limit("rights", left, self.problem.rights, "solve a problem with more")

    def _asked(self, date: Any, states: Any, rights: int | None) -> tuple[int, Array, int]:
        index, checked = (
            self.problem.date_index(date),
            self.problem.checked_states("states", states),
        )
        return index, checked, self._rights(rights)

    def price(
        self,
        n_paths: int = 200_000,
        *,
        seed: int = 0,
        spot: Any = None,
        control: bool = True,
        paths: Paths | None = None,
        stderr: float | None = None,
        max_seconds: float = 600,
    ) -> Estimate:
        """What the policy earns out of sample: an unbiased estimate of a lower bound.

        `spot` starts the paths elsewhere, with no new fit. `control` subtracts a martingale,
        which lowers the error. `paths`, from `simulate`, prices on that test set instead, and
        `Scenarios` are priced on those held out. `stderr` adds paths until the error is that low,
        or warns why it cannot within `max_seconds`.
        """
        n, start = checks.path_count("n_paths", n_paths), self.problem.start_from(spot)
        if paths is not None and spot is not None:
            raise ValueError("give paths or spot, not both: simulate(..., spot=...) takes a spot")
        given = self._held_out if paths is None else check_paths(self.problem, paths)
        if stderr is not None and checks.positive("stderr", stderr) and given is not None:
            raise ValueError("stderr needs a simulator to add paths, and these paths are fixed")
        with serial_blas():
            if given is not None:
                return price_on(self._rules, given)
            martingale = self._control(seed, start) if control else None
            run = partial(fresh_price, self._rules, start, martingale, seed=seed)
            return run(n) if stderr is None else price_within(run, n, stderr, max_seconds)

    def price_by_rights(self, n_paths: int = 100_000, *, seed: int = 0) -> Estimate:
        """The price with one right, with two, and so on, all on the same paths."""
        n, rights = checks.path_count("n_paths", n_paths), np.arange(1, self.problem.rights + 1)
        holders = Holders(rights, 0 * rights)
        with serial_blas():
            if self._held_out is not None:
                return price_on(self._rules, self._held_out, holders)
            return fresh_price(
                self._rules, self.problem.start, self._control(seed), n, seed, holders
            )

    def with_rights(self, rights: int) -> "Policy":
        """The policy for the same contract with fewer rights, with no new fit."""
        problem = replace(self.problem, rights=self._rights(rights))
        return replace(self, problem=problem, _fitted_control=None)

    def premium(self, n_paths: int = 200_000, *, seed: int = 0) -> Estimate:
        """What the policy earns over one exercise at maturity, from paired paths."""
        n = checks.path_count("n_paths", n_paths)
        with serial_blas():
            return paired_premium(self._rules, self._control(seed), self._held_out, n, seed)

    def upper_bound(
        self,
        *,
        seed: int = 0,
        n_outer: int | None = None,
        n_inner: int = 500,
        n_paths: int = 1_000_000,
        width: float | None = None,
        max_seconds: float = 600,
    ) -> UpperBound:
        """The dual bound. Its `interval()` brackets the true price.

        The policy is priced on `n_paths` paths. The gap takes `n_outer` paths, with up to `n_inner`
        more from each of their decisions. `width` adds to all three until the 95% interval is that
        narrow, in money, or warns why it cannot within `max_seconds`.
        """
        self.problem.needs_simulator("upper_bound")
        outer = checks.path_count(
            "n_outer", default_outer(self.problem) if n_outer is None else n_outer
        )
        inner, n = checks.count("n_inner", n_inner), checks.path_count("n_paths", n_paths)
        checks.within_limit("n_inner", inner, 1_000_000, "raise n_outer instead")
        checks.path_count("n_outer x n_inner", outer * inner)
        width = None if width is None else checks.positive("width", width)
        with serial_blas():
            control = self._control(seed)
            price = partial(fresh_price, self._rules, self.problem.start, control, seed=seed)
            gap = partial(duality_gap, self._rules, control, seed=seed)
            if width is None:
                return UpperBound.of(price(n), gap(outer, inner))
            return bound_within(price, gap, (n, outer, inner), width, max_seconds)

    def _in_spot(self, name: str, order: int, n_paths: int, seed: int) -> Estimate:
        self.problem.needs_simulator(name)
        n = checks.path_count("n_paths", n_paths)
        with serial_blas():
            return spot_derivative(self._rules, self._control(seed), order, n, seed)

    def delta(self, n_paths: int = 500_000, *, seed: int = 0) -> Estimate:
        """The derivative of the policy's price in each asset's spot."""
        return self._in_spot("delta", 1, n_paths, seed)

    def gamma(self, n_paths: int = 500_000, *, seed: int = 0) -> Estimate:
        """The second derivative of the policy's price in each asset's spot."""
        return self._in_spot("gamma", 2, n_paths, seed)

    def sensitivity(
        self, name: str, n_paths: int = 200_000, *, seed: int = 0, asset: int | None = None
    ) -> Estimate:
        """The derivative of the policy's price in a numeric parameter of the model, per unit.

        A curve shifts in parallel. So do all assets' values, unless `asset` numbers one, from 0.
        """
        self.problem.needs_simulator("sensitivity")
        n = checks.path_count("n_paths", n_paths)
        with serial_blas():
            return parameter_derivative(self._rules, self._control(seed), name, asset, n, seed)

    def hedge_ratio(
        self,
        date: Any,
        states: Any,
        *,
        n_paths: int = 400_000,
        seed: int = 0,
        rights: int | None = None,
    ) -> Estimate:
        """The value's derivative in each price, of shape (n, assets), at any time up to maturity.

        `stderr` is the kriging posterior's deviation, so `interval()` is a credible band.
        """
        problem = self.problem
        problem.needs_simulator("hedge_ratio")
        when = checks.number("date", years("date", date, problem.today), 0, problem.maturity + 1e-4)
        limit = min(checks.MAX_BATCH_PATHS, checks.MAX_STORED_NUMBERS // problem.dim)
        n = checks.within_limit("n_paths", checks.count("n_paths", n_paths), limit, "use fewer")
        x, left = problem.checked_states("states", states), self._rights(rights)
        with serial_blas():
            return hedge_ratios(self._rules, self._learnt, when, x, left, n, seed)

    def exercise_probabilities(self, n_paths: int = 100_000, *, seed: int = 0) -> Estimate:
        """For each date, the probability that a right is exercised on it."""
        n = checks.path_count("n_paths", n_paths)
        with serial_blas():
            return exercise_odds(self._rules, self._held_out, n, seed)

    def pathwise_payoffs(self, date: Any, states: Any, *, seed: int = 0) -> Array:
        """From each state, what one path earns by waiting on `date`, in its money (eq. 2.8)."""
        self.problem.needs_simulator("pathwise_payoffs")
        index, x, _ = self._asked(date, states, None)
        with serial_blas():
            return replicate(self._rules, index, x, stream(seed, Purpose.PATHWISE))[0]

    def should_exercise(
        self, date: Any, states: Any, *, rights: int | None = None, warn: bool = True
    ) -> Mask:
        """For each state, whether to exercise now. It can `warn` of states outside the design."""
        asked = self._asked(date, states, rights)
        if warn:
            warn_if_outside(self._rules, *asked)
        return decisions(self._rules, *asked)

    def rule(self, date: Any, *, rights: int | None = None) -> Rule:
        """The fit on a date before maturity, with its `surface`, `batches` and `losses`."""
        index = self.problem.date_index(date)
        if index == len(self.rules):
            raise ValueError(f"date {date} is the maturity, where there is nothing to fit")
        return self.rules[index].at(self._rights(rights))

    def timing_value(self, date: Any, states: Any, *, rights: int | None = None) -> Array:
        """The fitted gain from waiting, T = C - h, in the date's money; infinite with no fit."""
        index, x, left = self._asked(date, states, rights)
        if index == len(self.rules):
            return -self.problem.reward(x, self.problem.maturity)
        return self.rules[index].at(left).timing_value(self.problem, index, x)

    def timing_sd(self, date: Any, states: Any, *, rights: int | None = None) -> Array:
        """The posterior standard deviation of the timing value. Only kriging has one."""
        index, x, left = self._asked(date, states, rights)
        return self.rule(date, rights=left).timing_sd(self.problem, index, x)

    def local_loss(self, date: Any, states: Any, *, rights: int | None = None) -> Array:
        """The expected cost of a wrong decision (eq. 3.8); zero where there is none to make."""
        self.rule(date)
        return expected_loss(self._rules, *self._asked(date, states, rights))

    def diagnostics(
        self, n_paths: int = 5_000, *, seed: int = 0, rights: int | None = None
    ) -> "pd.DataFrame":
        """A row for each fitted date. Shares and the integrated loss average over fresh X_t."""
        problem, paths = self.problem, self._held_out
        if paths is None:
            paths = stored_paths(
                problem,
                problem.start,
                max(checks.count("n_paths", n_paths), 2),
                seed,
                Purpose.PILOT,
            )
        return date_table(self._rules, paths, self._rights(rights))

    def refine(
        self, n_sites: int = 50, batch_size: int | None = None, *, seed: int = 0
    ) -> "Policy":
        """A kriging policy with `n_sites` more batches a date, and all that it had simulated."""
        n, began = checks.site_count("n_sites", n_sites), time.perf_counter()
        # A policy that is refined again with the same seed must meet new random numbers.
        seed = checks.count("seed", seed, 0) * 2**64 + self.n_simulations
        with serial_blas():
            run = Refinement(self.problem, self.rules, n, batch_size, self._fitted_control, seed)
            rules = fit_rules(self.problem, run, seed, Purpose.REFINE)
        added = int(self.choices.get("refined sites", 0)) + n
        return replace(
            self,
            rules=rules,
            choices=self.choices | {"refined sites": str(added)},
            n_simulations=self.n_simulations + run.n_steps,
            seconds=self.seconds + time.perf_counter() - began,
        )

    def save(self, path: PathLike) -> None:
        """Write the policy to one file, or raise and leave any existing file as it was."""
        contents = {name: getattr(self, name) for name in storage.POLICY_FIELDS}
        storage.write(path, self.problem, contents, self._learnt)

    def __repr__(self) -> str:
        return f"Policy({self.choices.get('method', 'given rules')} for {self.problem})"

    def _repr_html_(self) -> str:
        return html_table("Policy", self.problem.describe() | self.choices)
