"""A policy's Greeks, values and exposure. Each checks its arguments, and calls beyond/risk."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rmc_lib.beyond.risk.between_dates import check_divisible, checked_time
from rmc_lib.beyond.risk.coverage import check_covered
from rmc_lib.beyond.risk.exposure import Exposure, fitted_value_after
from rmc_lib.beyond.risk.greeks import (
    hidden_in_spot,
    hidden_in_time,
    spot_derivative,
    time_derivative,
)
from rmc_lib.beyond.risk.hedge_ratio import hedge_ratios
from rmc_lib.beyond.risk.sensitivity import parameter_derivative
from rmc_lib.beyond.risk.tails import Hidden, Tails, covering, tails_of
from rmc_lib.beyond.risk.valuation import (
    USUAL_SHARE,
    Valuation,
    ValueAfter,
    check_feasible,
    first_paths,
    tolerance,
    value_at,
)
from rmc_lib.pricing.fit import Fit
from rmc_lib.support import Array, ArrayLike, Estimate, Indices, checks
from rmc_lib.support.times import SAME_TIME, TimeLike, listed

if TYPE_CHECKING:
    import pandas as pd


class Risks(Fit):
    """The methods of `Policy` that say how its value moves."""

    def _greek_paths(self, name: str, n_paths: int) -> int:
        self.problem.needs_simulator(name)
        return checks.path_count("n_paths", n_paths)

    def _hidden(self, n_paths: int, seed: int) -> Hidden:
        """The value that so many paths miss. Their derivatives miss its derivatives."""
        return tails_of(self._rules, self._control(seed)).hidden(n_paths)

    def _spot_derivative(self, order: int, n_paths: int, seed: int) -> Estimate:
        found = spot_derivative(self._rules, self._control(seed), order, n_paths, seed)
        return covering(found, hidden_in_spot(self.problem, self._hidden(n_paths, seed), order))

    def _value_after(self, time: float, rtol: float) -> ValueAfter:
        """By simulation or, where there are only given paths, by their regression."""
        if not self.problem.dynamics.simulates:
            return fitted_value_after(self._rules, self._values, time)
        n = first_paths(self.problem, self._tails, rtol)
        return Valuation(self._rules, self.control_variate, time, rtol, n).after

    @cached_property
    def _tails(self) -> Tails:
        return tails_of(self._rules, self._control(0))

    def _check_covered(self, time: float, states: Array, levels: Indices, rtol: float) -> None:
        """Refuse states from which the policy loses over half the tolerance on their values."""

        def allowed(row: int) -> float:
            rough = self._value_after(time, max(rtol, 0.05))
            value = value_at(self._rules, rough, time, states[[row]], levels[[row]])
            return tolerance(self.problem, value, rtol)[0] / 2

        check_covered(self._rules, self.control_variate, time, states, levels, allowed)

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
        n = self._greek_paths("delta", n_paths)
        return self._spot_derivative(1, n, seed)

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
        n = self._greek_paths("gamma", n_paths)
        return self._spot_derivative(2, n, seed)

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
        n = self._greek_paths("sensitivity", n_paths)
        control, hidden = self._control(seed), self._hidden(n, seed)
        return parameter_derivative(self._rules, control, name, asset, n, seed, hidden.value)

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
        n = self._greek_paths("theta", n_paths)
        found = time_derivative(self._rules, self._control(seed), n, seed)
        return covering(found, hidden_in_time(self._hidden(n, seed)))

    def hedge_ratio(
        self,
        date: TimeLike,
        states: ArrayLike,
        *,
        n_paths: int = 400_000,
        seed: int = 0,
        rights: int | None = None,
        extrapolate: bool = False,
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
        extrapolate : bool, default False
            Whether to accept states that the policy was not fitted for, and use it as it stands.

        Returns
        -------
        Estimate
            Of shape (n, assets). Up to five coordinates `stderr` is the kriging posterior's
            standard deviation, and beyond that the standard error of a difference.
        """
        problem = self.problem
        problem.needs_simulator("hedge_ratio")
        problem.needs_exercise("hedge_ratio")
        time = checked_time(problem, date)
        limit = min(checks.MAX_BATCH_PATHS, checks.MAX_STORED_NUMBERS // problem.dim)
        n = checks.within_limit("n_paths", checks.count("n_paths", n_paths), limit, "use fewer")
        x, left = problem.checked_states("states", states), self._rights(rights)
        check_divisible(problem, time)
        first_paths(problem, self._tails, USUAL_SHARE)
        if not extrapolate:
            self._check_covered(time, x, np.full(len(x), left), USUAL_SHARE)
        return hedge_ratios(self._rules, self.control_variate, time, x, left, n, seed)

    def value(
        self,
        date: TimeLike,
        states: ArrayLike,
        *,
        rights: int | None = None,
        level: ArrayLike | None = None,
        rtol: float = USUAL_SHARE,
        extrapolate: bool = False,
    ) -> Array:
        """What the contract is worth under this policy, in or out of the money.

        Paths are simulated from each state, which takes some milliseconds. `Scenarios` cannot be,
        so there the value is only that of a regression on their paths. Where the simulation shows
        that the policy errs in exercising or waiting on this very date, the better choice counts.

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
        rtol : float, default 0.005
            Each value is accurate to rtol * (value + 0.04 * strike). The time grows as 1 / rtol^2.
        extrapolate : bool, default False
            Whether to accept states that the policy was not fitted for, and use it as it stands.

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
        check_divisible(self.problem, time)
        rtol = checks.number("rtol", rtol, 1e-5, 1)
        if not extrapolate:
            self._check_covered(time, x, levels, rtol)
        share = rtol if self.problem.dynamics.simulates and not extrapolate else None
        return value_at(self._rules, self._value_after(time, rtol), time, x, levels, share)

    def exposure(
        self,
        times: Iterable[TimeLike] | None = None,
        n_paths: int = 200_000,
        level: float = 0.95,
        seed: int = 0,
        cash_settled: bool = False,
    ) -> pd.DataFrame:
        """The holder's exposure over time, after each date's exercise.

        Parameters
        ----------
        times : list of times, optional
            Any up to maturity, or up to a swaption's last payment; by default the dates.
        n_paths : int, default 200_000
            Paths to simulate. `Scenarios` use those held out instead.
        level : float, default 0.95
            The quantile for `pfe`.
        seed : int, default 0
            Of the random numbers.
        cash_settled : bool, default False
            Whether a swaption's exercise pays cash. Otherwise the swap that it enters counts too.

        Returns
        -------
        pandas.DataFrame
            By time: `epe` and `ene`, the discounted means of the positive and the negative part of
            the value, so that `ene` is at most 0; and `pfe`, the undiscounted quantile of the
            positive part. `attrs` holds the standard errors of the two means.
        """
        problem = self.problem
        asked = listed(problem.dates if times is None else times)
        delivery = (
            None if checks.flag("cash_settled", cash_settled) else problem.bound_payoff.delivery
        )
        end = delivery.times(problem.dates[0]).max(initial=0) if delivery else 0.0
        when = checks.vector("times", [checked_time(problem, t, end) for t in asked])
        n = checks.path_count("n_paths", n_paths)
        level = checks.number("level", level, 0, 1)
        resets = delivery.times(problem.dates[0]) if delivery else when[:0]
        for t in [*when, *resets[resets < when.max()]]:
            on_a_reset = (np.abs(resets - t) <= SAME_TIME).any()
            if t <= problem.maturity or not on_a_reset:
                check_divisible(problem, t)
        first_paths(problem, self._tails, USUAL_SHARE)
        control = self.control_variate
        exposure = Exposure(self._rules, self._values, control, self._held_out, delivery, seed)
        return exposure.table(when.copy(), n, level)
