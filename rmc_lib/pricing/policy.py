"""The policy that `solve` returns."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.beyond.control.variate import Control, ControlVariate
from rmc_lib.beyond.extensions.follow import ExtendedSampler, checked_time, warn_if_indivisible
from rmc_lib.beyond.extensions.tuning import GuardedRules
from rmc_lib.beyond.learning.value_pass import learn_control, learn_values
from rmc_lib.beyond.learning.values import Values
from rmc_lib.beyond.levels.holders import make_moves
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.beyond.risk.diagnostics import (
    date_table,
    decisions,
    expected_loss,
    warn_if_far,
    warn_if_outside,
)
from rmc_lib.beyond.risk.greeks import spot_derivative, time_derivative
from rmc_lib.beyond.risk.hedge_ratio import hedge_ratios
from rmc_lib.beyond.risk.intervals import WIDE, UpperBound, bound_within, price_within, quiet_bound
from rmc_lib.beyond.risk.nested import default_outer, nested_gap
from rmc_lib.beyond.risk.relaxation import default_relaxed, relaxed_gap
from rmc_lib.beyond.risk.sensitivity import parameter_derivative
from rmc_lib.beyond.risk.valuation import (
    Valuation,
    block_mover,
    check_feasible,
    exposure_table,
    walk,
)
from rmc_lib.designs.algorithm_1 import backward_induction
from rmc_lib.designs.rules import DateRule, Rule, Rules
from rmc_lib.pricing import policy_file
from rmc_lib.pricing.price import exercise_odds, fresh_price, paired_premium, price_on, tried
from rmc_lib.pricing.sequential import Refinement
from rmc_lib.simulator.paths import Paths, check_storable, sample_paths, scenario_paths, states_for
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices, Mask
from rmc_lib.support.checks import html_table
from rmc_lib.support.estimate import Estimate
from rmc_lib.support.files import PathLike
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import serial_blas
from rmc_lib.support.times import TimeLike, listed

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A fitted exercise policy. `solve` and `load` make one.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates.
    rules : tuple
        A rule for each date but the last.
    seed : int
        Of the fit.
    choices : dict
        The method and its settings, as text.
    n_simulations : int
        The one-step simulations of the fit.
    seconds : float
        The time that the fit took.
    """

    problem: Problem
    rules: tuple[DateRule, ...]
    seed: int = 0
    choices: dict[str, str] = field(default_factory=dict)
    n_simulations: int = 0
    seconds: float = 0.0
    _fitted_control: ControlVariate | Values | None = None

    @cached_property
    def _rules(self) -> Rules:
        return GuardedRules(self.problem, self.rules)

    @cached_property
    def control_variate(self) -> ControlVariate | Values | None:
        """The martingale that is subtracted from paths; None if the model shows no shocks."""
        problem = self.problem
        with serial_blas():
            learnt = self._fitted_control or learn_control(problem, problem.start, self.seed)
        return learnt if shock_source(problem).count else None

    @cached_property
    def _values(self) -> Values:
        """What each level is worth under this policy."""
        if isinstance(self._fitted_control, Values) and "n_steps" in self.choices:
            return self._fitted_control
        with serial_blas():
            return learn_values(self.problem, self.problem.start, self.seed, self._rules)

    @property
    def _best_values(self) -> Values:
        """Values that come near the true ones, whatever the policy."""
        return self.control_variate if isinstance(self.control_variate, Values) else self._values

    @cached_property
    def _held_out(self) -> Array | None:
        return None if self.problem.dynamics.simulates else scenario_paths(self.problem, True)

    def _control(self, seed: int, start: Array | None = None) -> Control | None:
        if start is None or np.array_equal(start, self.problem.start):
            return tried(self._rules, self.problem.start, self.control_variate, seed)
        return tried(self._rules, start, learn_control(self.problem, start, self.seed), seed)

    def _rights(self, rights: int | None) -> int:
        left = self.problem.rights if rights is None else checks.count("rights", rights)
        return checks.within_limit("rights", left, self.problem.rights, "solve a problem with more")

    def _asked(
        self, date: TimeLike, states: ArrayLike, rights: int | None
    ) -> tuple[int, Array, int]:
        self.problem.needs_exercise("this question, unlike action and value,")
        checked = self.problem.checked_states("states", states)
        return self.problem.date_index(date), checked, self._rights(rights)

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
    ) -> Estimate:
        """What the policy earns out of sample (eq. 2.9): a lower bound on the true price.

        Parameters
        ----------
        n_paths : int, default 200_000
            Paths to simulate. `Scenarios` are priced on those held out instead.
        seed : int, default 0
            Of the random numbers.
        spot : float or array of shape (assets,), optional
            Start the paths from these prices, with no new fit.
        control : bool, default True
            Subtract a martingale, which lowers the error and adds no bias.
        paths : Paths, optional
            Price on this test set from `simulate` instead.
        stderr : float, optional
            Add paths until the standard error is this low, in money.
        max_seconds : float, default 600
            When to give that up, with a warning that says why.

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
        with serial_blas():
            if given is not None:
                return price_on(self._rules, given)
            if spot is not None:
                warn_if_far(self._rules, start)
            martingale = self._control(seed, start) if control else None
            run = partial(fresh_price, self._rules, start, martingale, seed=seed)
            return run(n) if stderr is None else price_within(run, n, stderr, max_seconds)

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
        n = checks.path_count("n_paths", n_paths)
        self.problem.needs_exercise("price_by_rights")
        levels = np.arange(1, self.problem.rights + 1)
        with serial_blas():
            if self._held_out is not None:
                return price_on(self._rules, self._held_out, levels)
            control = self._control(seed)
            return fresh_price(self._rules, self.problem.start, control, n, seed, levels)

    def with_rights(self, rights: int) -> "Policy":
        """The policy for the same contract with fewer rights, with no new fit.

        Parameters
        ----------
        rights : int
            At most as many as the problem has.

        Returns
        -------
        Policy
            It shares the rules of this one.
        """
        self.problem.needs_exercise("with_rights")
        problem = replace(self.problem, rights=self._rights(rights))
        return replace(self, problem=problem, _fitted_control=None)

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
        n = checks.path_count("n_paths", n_paths)
        self.problem.needs_exercise("premium")
        with serial_blas():
            return paired_premium(self._rules, self._control(seed), self._held_out, n, seed)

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
            Paths over which the gap is averaged; by default 2000, or fewer if they are costly.
        n_inner : int, default 500
            The most paths from each decision on an outer path; with levels, a sixteenth as many
            take one step. Unless `n_outer` is given, it grows until its noise is a small part of
            the gap.
        n_paths : int, optional
            Paths on which the policy is priced: a million, or fewer with levels and many dates.
        width : float, optional
            Add to all three until the 95% interval is this narrow, in money.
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
        self.problem.needs_simulator("upper_bound")
        usual = default_outer if self.problem.stops_once else default_relaxed
        outer = checks.path_count("n_outer", usual(self.problem) if n_outer is None else n_outer)
        inner = checks.count("n_inner", n_inner)
        n = checks.path_count("n_paths", self._bound_paths if n_paths is None else n_paths)
        checks.within_limit("n_inner", inner, 1_000_000, "raise n_outer instead")
        checks.path_count("n_outer x n_inner", outer * inner)
        width = None if width is None else checks.positive("width", width)
        with serial_blas():
            control = self._control(seed)
            price = partial(fresh_price, self._rules, self.problem.start, control, seed=seed)
            gap = partial(nested_gap, self._rules, control, seed=seed)
            if not self.problem.stops_once:
                gap = partial(relaxed_gap, self._rules, self._best_values, seed=seed)
            if width is not None:
                return bound_within(price, gap, (n, outer, inner), width, max_seconds)
            if n_outer is not None:
                return UpperBound.of(price(n), gap(outer, inner))
            bound = quiet_bound(price(n), gap, outer, inner)
        if bound.relative_width > 2 * WIDE:
            checks.warn(
                f"the 95% interval is {bound.relative_width:.1%} of the price, and {bound.cause}"
            )
        return bound

    @property
    def _bound_paths(self) -> int:
        """With levels, every path runs through all the dates."""
        if self.problem.stops_once:
            return 1_000_000
        return int(np.clip(8_000_000 // self.problem.n_dates, 10_000, 1_000_000))

    def _in_spot(self, name: str, order: int, n_paths: int, seed: int) -> Estimate:
        self.problem.needs_simulator(name)
        n = checks.path_count("n_paths", n_paths)
        with serial_blas():
            return spot_derivative(self._rules, self._control(seed), order, n, seed)

    def delta(self, n_paths: int = 500_000, *, seed: int = 0) -> Estimate:
        """The derivative of the policy's price in each asset's spot.

        Parameters
        ----------
        n_paths : int, default 500_000
            Paths to simulate.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        Estimate
            Of shape (assets,), in units of each asset.
        """
        return self._in_spot("delta", 1, n_paths, seed)

    def gamma(self, n_paths: int = 500_000, *, seed: int = 0) -> Estimate:
        """The second derivative of the policy's price in each asset's spot.

        Parameters
        ----------
        n_paths : int, default 500_000
            Paths to simulate.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        Estimate
            Of shape (assets,): the change in delta per unit of money.
        """
        return self._in_spot("gamma", 2, n_paths, seed)

    def sensitivity(
        self, name: str, n_paths: int = 200_000, *, seed: int = 0, asset: int | None = None
    ) -> Estimate:
        """The derivative of the policy's price in a numeric parameter of the model.

        Parameters
        ----------
        name : str
            An argument of the model's constructor, such as "vol". A curve shifts in parallel;
            one that was made from implied vols has those quotes shifted.
        n_paths : int, default 200_000
            Paths to simulate.
        seed : int, default 0
            Of the random numbers.
        asset : int, optional
            Shift only this asset's value, counted from 0; by default all of them.

        Returns
        -------
        Estimate
            In money per unit of the parameter: divide a vega by 100 for one point of vol.
        """
        self.problem.needs_simulator("sensitivity")
        n = checks.path_count("n_paths", n_paths)
        with serial_blas():
            return parameter_derivative(self._rules, self._control(seed), name, asset, n, seed)

    def theta(self, n_paths: int = 1_000_000, *, seed: int = 0) -> Estimate:
        """The derivative of the policy's price in time, with the dates staying in the calendar.

        Parameters
        ----------
        n_paths : int, default 1_000_000
            Paths to simulate.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        Estimate
            In money a year: divide by 365 for one day.
        """
        self.problem.needs_simulator("theta")
        n = checks.path_count("n_paths", n_paths)
        with serial_blas():
            return time_derivative(self._rules, self._control(seed), n, seed)

    def _levels(self, n: int, rights: int | None, level: ArrayLike | None) -> Indices:
        """The number of each of `n` holders' level."""
        switching = self.problem.switching
        if switching is None:
            stated = rights if level is None else level
            return np.full(n, self._rights(cast(int | None, stated)))
        if rights is not None:
            raise ValueError("this contract has levels, and not rights: give `level`")
        numbers = switching.start if level is None else switching.numbers("level", level)
        if np.size(numbers) not in (1, n):
            raise ValueError(f"level must be one number, or one for each of the {n} states")
        return np.resize(numbers, n)

    def value(
        self,
        date: TimeLike,
        states: ArrayLike,
        *,
        rights: int | None = None,
        level: ArrayLike | None = None,
    ) -> Array:
        """What the contract is worth under this policy, in or out of the money.

        The first call may have to fit the values, which takes about as long as `solve`. States
        beyond that fit draw a warning.

        Parameters
        ----------
        date : time
            Any time up to maturity. On a date, the value is before its income and its decision.
        states : array of shape (n, dim)
            The coordinates that `problem.coordinates` names.
        rights : int, optional
            How many the holder has left, with any wait over; by default all.
        level : float or array of shape (n,), optional
            The holder's level, for a contract such as `Storage`; by default the first.

        Returns
        -------
        ndarray of shape (n,)
            In money of that time.

        Examples
        --------
        >>> put = rmc.Problem(rmc.GBM(100, 0.05, 0.2), rmc.Put(100), maturity=1, n_dates=12)
        >>> rmc.solve(put).value(0.5, [[95.0], [130.0]]).round(1)
        array([7.2, 0.1])
        """
        time = checked_time(self.problem, date)
        x = self.problem.checked_states("states", states)
        levels = self._levels(len(x), rights, level)
        check_feasible(self.problem, time, levels)
        with serial_blas():
            return Valuation(self._rules, self._values).at(time, x, levels)

    def exposure(
        self,
        times: Iterable[TimeLike] | None = None,
        n_paths: int = 200_000,
        level: float = 0.95,
        seed: int = 0,
    ) -> "pd.DataFrame":
        """The holder's exposure over time, after each date's exercise has settled in cash.

        Parameters
        ----------
        times : list of times, optional
            Any up to maturity; by default the dates.
        n_paths : int, default 200_000
            Paths to simulate. `Scenarios` use those held out instead.
        level : float, default 0.95
            The quantile for `pfe`.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        pandas.DataFrame
            By time: `epe` and `ene`, the discounted means of the positive and the negative part of
            the value, so that `ene` is at most 0; and `pfe`, the undiscounted quantile of the
            positive part. `attrs` holds the standard errors of the two means.
        """
        problem = self.problem
        when = [
            checked_time(problem, cast(TimeLike, t))
            for t in listed(problem.dates if times is None else times)
        ]
        n = checks.path_count("n_paths", n_paths)
        level = checks.number("level", level, 0, 1)
        for t in checks.vector("times", when):
            warn_if_indivisible(problem, t)
        with serial_blas():
            valuation = Valuation(self._rules, self._values)
            return exposure_table(valuation, np.array(when), self._held_out, n, level, seed)

    def action(
        self,
        date: TimeLike,
        states: ArrayLike,
        level: ArrayLike | None = None,
        *,
        warn: bool = True,
    ) -> Array:
        """The volume to move on a date.

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            The coordinates that `problem.coordinates` names.
        level : float or array of shape (n,), optional
            The holder's level, for a contract such as `Storage`; by default the first.
        warn : bool, default True
            Whether to warn of states that the fit never saw.

        Returns
        -------
        ndarray of shape (n,)
            The new level less the old: positive to inject, or to take under a `Swing`. Where the
            level is the rights left, it is 1 to exercise.
        """
        problem = self.problem
        index = problem.date_index(date)
        x = problem.checked_states("states", states)
        before = self._levels(len(x), None, level)
        check_feasible(problem, problem.dates[index], before)
        if warn and len(x):
            warn_if_outside(self._rules, index, x, int(before[0]))
        with serial_blas():
            after = make_moves(self._rules, index, x, before[:, None])[0][:, 0]
        change = problem.levels.values[after] - problem.levels.values[before]
        return change if problem.switching else np.abs(change)

    def simulate_levels(self, n_paths: int = 10_000, *, seed: int = 0) -> Array:
        """The holder's level after each date, on new paths.

        Parameters
        ----------
        n_paths : int, default 10_000
            Paths to simulate. `Scenarios` use those held out instead.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        ndarray of shape (n_dates, n_paths)
            A volume, or the rights left.
        """
        problem, paths = self.problem, self._held_out
        n = check_storable(problem, n_paths) if paths is None else paths.shape[1]
        mover = block_mover(problem, paths, slice(None), stream(seed, Purpose.EXPOSURE))
        with serial_blas():
            visits = [levels for _, levels in walk(self._rules, mover, n)]
        return problem.levels.values[np.array(visits[1:])]

    def hedge_ratio(
        self,
        date: TimeLike,
        states: ArrayLike,
        *,
        n_paths: int = 400_000,
        seed: int = 0,
        rights: int | None = None,
    ) -> Estimate:
        """The value's derivative in each price, with the memory held fixed (section 7).

        Parameters
        ----------
        date : time
            Any time up to maturity.
        states : array of shape (n, dim)
            The coordinates that `problem.coordinates` names.
        n_paths : int, default 400_000
            Paths to simulate, over all the states.
        seed : int, default 0
            Of the random numbers.
        rights : int, optional
            How many the holder has left, with any wait over; by default all.

        Returns
        -------
        Estimate
            Of shape (n, assets). Up to five coordinates `stderr` is the kriging posterior's
            deviation, and beyond that the standard error of a difference.
        """
        problem = self.problem
        problem.needs_simulator("hedge_ratio")
        problem.needs_exercise("hedge_ratio")
        when = checked_time(problem, date)
        limit = min(checks.MAX_BATCH_PATHS, checks.MAX_STORED_NUMBERS // problem.dim)
        n = checks.within_limit("n_paths", checks.count("n_paths", n_paths), limit, "use fewer")
        x = problem.checked_states("states", states)
        with serial_blas():
            return hedge_ratios(
                self._rules, self.control_variate, when, x, self._rights(rights), n, seed
            )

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
        n = checks.path_count("n_paths", n_paths)
        with serial_blas():
            return exercise_odds(self._rules, self._held_out, n, seed)

    def pathwise_payoffs(self, date: TimeLike, states: ArrayLike, *, seed: int = 0) -> Array:
        """What one path from each state earns by waiting on a date (eq. 2.8).

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            The coordinates that `problem.coordinates` names.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        ndarray of shape (n,)
            In that date's money.
        """
        self.problem.needs_simulator("pathwise_payoffs")
        index, x, _ = self._asked(date, states, None)
        with serial_blas():
            sampler = ExtendedSampler(self.problem, self._rules, index)
            return sampler.sample(x, stream(seed, Purpose.PATHWISE))[0]

    def should_exercise(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Mask:
        """Whether to exercise now (eq. 2.11).

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            The coordinates that `problem.coordinates` names.
        rights : int, optional
            How many the holder has left, with any wait over; by default all.
        warn : bool, default True
            Whether to warn of states that the fit never saw.

        Returns
        -------
        ndarray of shape (n,)
            True where the policy exercises.

        Examples
        --------
        >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
        >>> rmc.solve(put).should_exercise(0.4, [[32.0], [39.0]])
        array([ True, False])
        """
        asked = self._asked(date, states, rights)
        if warn:
            warn_if_outside(self._rules, *asked)
        return decisions(self._rules, *asked)

    def rule(self, date: TimeLike, *, rights: int | None = None) -> Rule:
        """The fit on one date.

        Parameters
        ----------
        date : time
            An exercise date before maturity.
        rights : int, optional
            How many the holder has left, with any wait over; by default all.

        Returns
        -------
        Rule
            With the fitted `surface`, the `batches` behind it, and the `losses` as the design grew.
        """
        index = self.problem.date_index(date)
        if index == len(self.rules):
            raise ValueError(f"date {date} is the maturity, where there is nothing to fit")
        return self.rules[index].at(self._rights(rights))

    def timing_value(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Array:
        """The fitted gain from waiting, T = C - h (eq. 2.4).

        Most fits see only states in the money, and aim only at the right sign.

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            The coordinates that `problem.coordinates` names.
        rights : int, optional
            How many the holder has left, with any wait over; by default all.
        warn : bool, default True
            Whether to warn of states that the fit never saw.

        Returns
        -------
        ndarray of shape (n,)
            In that date's money; infinite on a date without a fit.
        """
        index, x, left = self._asked(date, states, rights)
        if index == len(self.rules):
            return -self.problem.reward(x, self.problem.maturity)
        if warn:
            warn_if_outside(self._rules, index, x, left, deciding_only=False)
        return self.rules[index].at(left).timing_value(self.problem, index, x)

    def timing_sd(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Array:
        """The posterior standard deviation of the timing value (eq. 3.6). Only kriging has one.

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            The coordinates that `problem.coordinates` names.
        rights : int, optional
            How many the holder has left, with any wait over; by default all.
        warn : bool, default True
            Whether to warn of states that the fit never saw.

        Returns
        -------
        ndarray of shape (n,)
            In that date's money.
        """
        index, x, left = self._asked(date, states, rights)
        if warn:
            warn_if_outside(self._rules, index, x, left, deciding_only=False)
        return self.rule(date, rights=left).timing_sd(self.problem, index, x)

    def local_loss(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Array:
        """The expected cost of a wrong decision (eq. 3.8). Only kriging has one.

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            The coordinates that `problem.coordinates` names.
        rights : int, optional
            How many the holder has left, with any wait over; by default all.
        warn : bool, default True
            Whether to warn of states that the fit never saw.

        Returns
        -------
        ndarray of shape (n,)
            In that date's money; zero where there is no decision to make.
        """
        self.rule(date)
        asked = self._asked(date, states, rights)
        if warn:
            warn_if_outside(self._rules, *asked)
        return expected_loss(self._rules, *asked)

    def diagnostics(
        self, n_paths: int = 5_000, *, seed: int = 0, rights: int | None = None
    ) -> "pd.DataFrame":
        """A summary of the fit on each date.

        Parameters
        ----------
        n_paths : int, default 5000
            New paths, over which shares and losses are averaged.
        seed : int, default 0
            Of the random numbers.
        rights : int, optional
            How many the holder has left, with any wait over; by default all.

        Returns
        -------
        pandas.DataFrame
            By date: the sites and paths of the fit, the shares of states that are in the money and
            that stop, and the integrated loss (eq. 3.9).
        """
        n = max(checks.count("n_paths", n_paths), 2)
        paths = self._held_out
        if paths is None:
            paths = sample_paths(self.problem, n, seed, Purpose.PILOT)
        return date_table(self._rules, paths, self._rights(rights))

    def refine(
        self, n_sites: int = 50, batch_size: int | None = None, *, seed: int = 0
    ) -> "Policy":
        """Add batches to a kriging policy where it is least sure, keeping all that it has.

        Parameters
        ----------
        n_sites : int, default 50
            New sites on each date.
        batch_size : int, optional
            Paths from each; by default as in the first fit.
        seed : int, default 0
            Of the random numbers.

        Returns
        -------
        Policy
            A new policy. This one stays as it is.
        """
        n = checks.site_count("n_sites", n_sites)
        began = time.perf_counter()
        # A policy that is refined again with the same seed must meet new random numbers.
        seed = checks.count("seed", seed, 0) * 2**64 + self.n_simulations
        with serial_blas():
            run = Refinement(self.problem, self.rules, n, batch_size, self._fitted_control, seed)
            rules = backward_induction(self.problem, run.rule, seed, Purpose.REFINE)
        added = int(self.choices.get("refined sites", 0)) + n
        return replace(
            self,
            rules=rules,
            choices=self.choices | {"refined sites": str(added)},
            n_simulations=self.n_simulations + run.n_steps,
            seconds=self.seconds + time.perf_counter() - began,
        )

    def save(self, path: PathLike) -> None:
        """Write the policy to one file, or raise and leave any existing file as it was.

        Parameters
        ----------
        path : str or path
            The file, which `load` reads. It is a NumPy archive that holds no code.
        """
        contents = {name: getattr(self, name) for name in policy_file.POLICY_FIELDS}
        policy_file.write(
            path, self.problem, contents, self._fitted_control or self.control_variate
        )

    def __repr__(self) -> str:
        return f"Policy({self.choices.get('method', 'given rules')} for {self.problem})"

    def _repr_html_(self) -> str:
        return html_table("Policy", self.problem.describe() | self.choices)
