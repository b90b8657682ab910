"""A policy's price out of sample (eq. 2.9), which is a lower bound, and its upper bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from rmc_lib.beyond.budgets import BUDGETS, bound_steps, pricing_paths
from rmc_lib.beyond.control.variate import Control
from rmc_lib.beyond.extensions.follow import Source, follow, tried, walk
from rmc_lib.beyond.extensions.options import GuardedRules
from rmc_lib.beyond.learning.values import Values
from rmc_lib.beyond.risk.accuracy import (
    Budget,
    Growing,
    GrowingGap,
    RunPrice,
    bound_within,
    price_within,
)
from rmc_lib.beyond.risk.coverage import check_covered
from rmc_lib.beyond.risk.gaps import default_outer, default_relaxed, nested_gap, relaxed_gap
from rmc_lib.beyond.risk.greeks import choices_at_time_0
from rmc_lib.beyond.risk.intervals import UpperBound
from rmc_lib.beyond.risk.tails import covering, tails_of
from rmc_lib.beyond.risk.valuation import contract_size
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.pricing.fit import Fit
from rmc_lib.simulator.paths import Paths, block_size, states_for
from rmc_lib.simulator.problem import START, Problem
from rmc_lib.support import Array, ArrayLike, Indices, Purpose, checks, stream
from rmc_lib.support.estimate import Estimate, sample_mean


def _mean_over(
    sample: Callable[[int, Source], Array], paths: int | Array, seed: int, size: int, label: str
) -> Estimate:
    """The mean of `sample(n, source)`, over blocks of that `size` of new or given `paths`."""

    def on_block(block: int, n: int) -> Array:
        if isinstance(paths, int):
            return sample(n, stream(seed, Purpose.PRICE, block))
        return sample(n, paths[:, block * size : block * size + n])

    return sample_mean(on_block, paths if isinstance(paths, int) else paths.shape[1], size, label)


def out_of_sample(
    rules: Rules,
    paths: int | Array,
    seed: int = 0,
    control: Control | None = None,
    start: Array | None = None,
    levels: Indices | None = None,
) -> Estimate:
    """The mean pathwise payoff (eq. 2.9), for a holder at each of any `levels`.

    `paths` is a number of new ones, of which a thread holds only a block, or else an array of shape
    (dates, n, dim).
    """
    start = rules.problem.start if start is None else start
    size = block_size(rules.problem) // (1 if levels is None else 1 + levels.size // 8)

    def sample(n: int, source: Source) -> Array:
        starts = np.tile(start, (n, 1))
        payoffs = follow(rules, START, starts, source, control, levels=levels).controlled
        return payoffs if levels is None else payoffs.reshape(n, -1)

    return _mean_over(sample, paths, seed, size, "pricing")


def pricers(fit: Fit, problem: Problem, seed: int) -> Iterator[Callable[[int, int], Estimate]]:
    """For each of the `choices_at_time_0`, a fit's price in a `problem`, by paths and seed."""
    for rules in choices_at_time_0(GuardedRules(problem, fit.rules)):
        control = tried(rules, problem.start, fit.control_variate, seed)
        yield partial(out_of_sample, rules, control=control)


def _mean_steps(rules: Rules, seed: int) -> float:
    """Those that a path takes until it ends, and one for setting it up."""
    starts = np.tile(rules.problem.start, (200, 1))
    return follow(rules, START, starts, stream(seed, Purpose.PILOT)).rollout.steps.mean() + 1


def _warn_if_unpaid(problem: Problem, price: Estimate, paths: Array) -> None:
    """Given paths cannot be widened, so nothing shows what lies beyond the few that were paid."""
    # An error of a third is that of nine paid paths, unless gains and losses can cancel.
    enough = abs(price.value) > 3 * price.stderr
    if enough or (price.stderr and problem.bound_payoff.context.signed):
        return
    if np.ptp(problem.prices(paths[-1]), axis=0).any():
        checks.warn(
            f"few or none of the {paths.shape[1]:,} paths were paid anything, and {price} is the "
            "mean over these alone"
        )


def with_tails(
    rules: Rules, control: Control | None, price: Estimate, n_paths: int, start: Array | None = None
) -> Estimate:
    """A price from so many paths, with an error that covers any value which they cannot see."""
    return covering(price, tails_of(rules, control, start).hidden(n_paths, price.stderr).value)


def _bound_with_tails(
    rules: Rules, control: Control | None, bound: UpperBound, n_paths: int
) -> UpperBound:
    """The same for a bound. On paths that it cannot see, the policy may also miss an exercise."""
    if n_paths == 2:  # Only the gap is wanted.
        return bound
    tails, gap = tails_of(rules, control), bound.gap
    lower = covering(bound.lower, tails.hidden(n_paths, bound.lower.stderr).value)
    missed = tails.missed_value(n_paths)
    if missed > UpperBound.of(lower, gap).width:
        gap = replace(gap, typical=max(gap.typical, missed))
    return UpperBound.of(lower, gap)


def _trial(n: int) -> int:
    """A tenth of the paths, but enough to show their spread."""
    return max(n // 10, min(n, 50))


def never_early(problem: Problem) -> Rules:
    """The rules of a holder who waits for the last date, or for as long as allowed."""
    return Rules(problem, [Rule()] * (problem.n_dates - 1))


class Prices(Fit):
    """The methods of `Policy` that average over paths from time 0."""

    def _paths(self, n_paths: int) -> int | Array:
        """That many new paths, or else the `Scenarios` that were held out."""
        n = checks.path_count("n_paths", n_paths)
        return n if self._held_out is None else self._held_out

    def price(
        self,
        n_paths: int = 200_000,
        *,
        seed: int = 0,
        spot: ArrayLike | None = None,
        control: bool = True,
        paths: Paths | None = None,
        stderr: float | None = None,
        max_seconds: float = 600,
        extrapolate: bool = False,
    ) -> Estimate:
        """What the policy earns out of sample (eq. 2.9): a lower bound on the true price.

        Parameters
        ----------
        n_paths : int, default 200_000
            Paths to simulate. `Scenarios` are priced on those held out instead.
        seed : int, default 0
            Of the random numbers.
        spot : float or array of shape (assets,), optional
            Start the paths from these prices, with no new fit. A spot is refused if the policy
            loses value from there because it was not fitted for those paths.
        control : bool, default True
            Subtract a martingale, which lowers the error and adds no bias.
        paths : Paths, optional
            Price on this test set from `simulate` instead.
        stderr : float, optional
            Add paths until the standard error is this low, in money.
        max_seconds : float, default 600
            When to give that up, with a warning that says why.
        extrapolate : bool, default False
            Whether to accept any `spot`, and report what the policy earns from there as it stands.

        Returns
        -------
        Estimate
            In money of time 0.

        Examples
        --------
        >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
        >>> rmc.solve(put).price(stderr=0.001).stderr <= 0.001
        True
        """
        n = checks.path_count("n_paths", n_paths)
        start = self.problem.start_from(spot)
        if paths is not None and spot is not None:
            raise ValueError("give paths or spot, not both: simulate(..., spot=...) takes a spot")
        given = self._held_out if paths is None else states_for(self.problem, paths)
        if stderr is not None and checks.positive("stderr", stderr) and given is not None:
            raise ValueError("stderr needs a simulator to add paths, and these paths are fixed")
        if isinstance(paths, Paths):
            start = self.problem.start_from(paths.spot)
        if given is not None:
            price = out_of_sample(self._rules, given, start=start)
            if not self.problem.dynamics.simulates:
                _warn_if_unpaid(self.problem, price, given)
            return with_tails(self._rules, None, price, given.shape[1], start)

        martingale = self._control(seed, start) if control else None
        run = partial(out_of_sample, self._rules, control=martingale, start=start)
        if spot is not None and not extrapolate:
            self._check_spot(start, martingale, run)
        budget = Budget(seconds=checks.positive("max_seconds", max_seconds))
        growing = Growing(run, n, seed, budget)
        price = price_within(growing, stderr or math.inf)
        covered = with_tails(self._rules, martingale, price, growing.n, start)
        if stderr and price.stderr <= stderr < covered.stderr:
            checks.warn(
                f"the standard error is {covered.stderr:.2g}, not {stderr:g}: raise n_paths"
            )
        return covered

    def _check_spot(self, start: Array, control: Control | None, run: RunPrice) -> None:
        """Refuse another start, if the policy's guesses from there cost more than a fit loses."""

        def allowed(row: int) -> float:
            return self._usual_loss * (abs(run(5000, 0).value) + 0.01 * contract_size(self.problem))

        levels = np.array([self.problem.levels.start])
        check_covered(self._rules, control, 0.0, start[None], levels, allowed)

    def price_by_rights(self, n_paths: int = 100_000, *, seed: int = 0) -> Estimate:
        """The price with one right, with two, and so on, all on the same paths.

        Parameters
        ----------
        n_paths : int, default 100_000
            Paths to simulate.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        Estimate
            Of shape (rights,), in money of time 0.
        """
        paths = self._paths(n_paths)
        self.problem.needs_exercise("price_by_rights")
        levels = np.arange(1, self.problem.rights + 1)
        control = self._control(seed)
        prices = out_of_sample(self._rules, paths, seed, control, levels=levels)
        return covering(
            prices, tails_of(self._rules, control).hidden(n_paths, np.max(prices.stderr)).value
        )

    def premium(self, n_paths: int = 200_000, *, seed: int = 0) -> Estimate:
        """What the policy earns over one exercise at maturity, from paired paths.

        Parameters
        ----------
        n_paths : int, default 200_000
            Paths to simulate.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        Estimate
            In money of time 0.
        """
        problem, paths = self.problem, self._paths(n_paths)
        problem.needs_exercise("premium")
        control, european = self._control(seed), never_early(problem)

        def sample(n: int, source: Source) -> Array:
            starts = np.tile(problem.start, (n, 1))
            own = follow(self._rules, START, starts, deepcopy(source), control, common=True)
            held = follow(european, START, starts, source, control, common=True, levels=[1])
            return own.controlled - held.advantage

        found = _mean_over(sample, paths, seed, block_size(problem), "premium")
        # Only the rare paths on which the two holders differ can hide a premium.
        own = tails_of(self._rules, control)
        held = tails_of(european, control) if problem.stops_once else None
        if held is None or len(held.payoffs) != len(own.payoffs):
            return covering(found, own.hidden(n_paths, found.stderr).value)
        difference = replace(own, payoffs=own.payoffs - held.payoffs)
        return covering(found, difference.hidden(n_paths, found.stderr).value)

    def exercise_probabilities(self, n_paths: int = 100_000, *, seed: int = 0) -> Estimate:
        """The probability that a right is exercised on each date.

        Parameters
        ----------
        n_paths : int, default 100_000
            Paths to simulate.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        Estimate
            Of shape (n_dates,).
        """

        def sample(n: int, source: Source) -> Array:
            held = (self.problem.levels.values[at] for _, at, _ in walk(self._rules, source, n))
            return np.transpose([before != after for before, after in pairwise(held)])

        found = _mean_over(
            sample, self._paths(n_paths), seed, block_size(self.problem), "exercises"
        )
        if not np.any(found.stderr):
            return found
        # A date on which no path exercised may still have the chance of about one.
        return Estimate(found.value, np.maximum(found.stderr, 1 / n_paths))

    def upper_bound(
        self,
        *,
        seed: int = 0,
        n_outer: int | None = None,
        n_inner: int = 500,
        n_paths: int | None = None,
        width: float | None = None,
        max_seconds: float = 600,
    ) -> UpperBound:
        """The dual bound: the policy's price, plus the most that any other could gain on it.

        Parameters
        ----------
        seed : int, default 0
            Of the random numbers.
        n_outer : int, optional
            Paths over which the gap is averaged. If it is given, no size grows. Otherwise they
            grow until the 95% interval is 0.19% of the price, or until the work of about ten fits.
        n_inner : int, default 500
            The most paths from each decision on an outer path; with levels, a sixteenth as many
            take one step.
        n_paths : int, optional
            Paths on which the policy is priced; by default about a million, or fewer if costly.
        width : float, optional
            Add to all three until the 95% interval is this narrow instead, in money.
        max_seconds : float, default 600
            When to give that up, with a warning that says why.

        Returns
        -------
        UpperBound
            With the price `lower` and the `gap`. Its `interval()` brackets the true price, and
            its `cause` says what makes that as wide as it is.

        Examples
        --------
        >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
        >>> low, high = rmc.solve(put).upper_bound(n_paths=100_000).interval()
        >>> round(low, 2), round(high, 2)
        (2.27, 2.27)
        """
        problem = self.problem
        problem.needs_simulator("upper_bound")
        usual = default_outer(problem) if problem.stops_once else default_relaxed(problem)
        outer = checks.path_count("n_outer", usual if n_outer is None else n_outer)
        inner = checks.count("n_inner", n_inner)
        n = checks.path_count("n_paths", pricing_paths(problem) if n_paths is None else n_paths)
        checks.within_limit("n_inner", inner, 1_000_000, "raise n_outer instead")
        checks.path_count("n_outer x n_inner", outer * inner)
        width = None if width is None else checks.positive("width", width)

        control = self._control(seed)
        price = partial(out_of_sample, self._rules, control=control)
        # A control's own values come near the true ones, however poor the policy is.
        values = self.control_variate if isinstance(self.control_variate, Values) else None
        gap = partial(nested_gap, self._rules, control)
        if not problem.stops_once:
            gap = partial(relaxed_gap, self._rules, values or self._values)

        if width is None and n_outer is not None:
            bound = UpperBound.of(price(n, seed), gap(outer, inner, seed))
            return _bound_with_tails(self._rules, control, bound, n)

        budget = Budget(seconds=checks.positive("max_seconds", max_seconds))
        fixed_price = width is None and n_paths is not None
        if width is None:
            steps = bound_steps(problem, self.n_simulations, hedged=values is not None)
            budget = Budget(steps, path_steps=0 if fixed_price else _mean_steps(self._rules, seed))
        lower = Growing(price, n if fixed_price else _trial(n), seed, budget)
        above = GrowingGap(gap, _trial(outer), inner, seed, budget)
        bound = bound_within(lower, above, n, outer, width, fixed_price)

        bound = _bound_with_tails(self._rules, control, bound, lower.n)
        if width and bound.width > width:
            more = ", and max_seconds with it" if bound.parts["effort"] < width else ""
            found = f"the interval is {bound.width:.2g} wide, not {width:g}"
            checks.warn(f"{found}, and {bound.cause}{more}")
        elif not width and bound.lower.value and bound.relative_width > BUDGETS.too_wide:
            share = f"{bound.relative_width:.1%}"
            checks.warn(f"the 95% interval is {share} of the price, and {bound.cause}")
        return bound
