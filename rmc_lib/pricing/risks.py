"""A policy's Greeks, values and exposure. Each checks its arguments, and calls beyond/risk."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from rmc_lib.beyond.risk.between_dates import checked_time, warn_if_indivisible
from rmc_lib.beyond.risk.greeks import spot_derivative, time_derivative
from rmc_lib.beyond.risk.hedge_ratio import hedge_ratios
from rmc_lib.beyond.risk.sensitivity import parameter_derivative
from rmc_lib.beyond.risk.valuation import Valuation, check_feasible, exposure_table
from rmc_lib.pricing.fit import Fit
from rmc_lib.support import Array, ArrayLike, Estimate, checks
from rmc_lib.support.times import TimeLike, listed

if TYPE_CHECKING:
    import pandas as pd


class Risks(Fit):
    """The methods of `Policy` that say how its value moves."""

    def _greek_paths(self, name: str, n_paths: int) -> int:
        self.problem.needs_simulator(name)
        return checks.path_count("n_paths", n_paths)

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
        return spot_derivative(self._rules, self._control(seed), 1, n, seed)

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
        return spot_derivative(self._rules, self._control(seed), 2, n, seed)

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
        n = self._greek_paths("theta", n_paths)
        return time_derivative(self._rules, self._control(seed), n, seed)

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
            standard deviation, and beyond that the standard error of a difference.
        """
        problem = self.problem
        problem.needs_simulator("hedge_ratio")
        problem.needs_exercise("hedge_ratio")
        time = checked_time(problem, date)
        limit = min(checks.MAX_BATCH_PATHS, checks.MAX_STORED_NUMBERS // problem.dim)
        n = checks.within_limit("n_paths", checks.count("n_paths", n_paths), limit, "use fewer")
        x, left = problem.checked_states("states", states), self._rights(rights)
        return hedge_ratios(self._rules, self.control_variate, time, x, left, n, seed)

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
        return Valuation(self._rules, self._values).at(time, x, levels)

    def exposure(
        self,
        times: Iterable[TimeLike] | None = None,
        n_paths: int = 200_000,
        level: float = 0.95,
        seed: int = 0,
    ) -> pd.DataFrame:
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
        asked = listed(problem.dates if times is None else times)
        when = checks.vector("times", [checked_time(problem, t) for t in asked])
        n = checks.path_count("n_paths", n_paths)
        level = checks.number("level", level, 0, 1)
        for t in when:
            warn_if_indivisible(problem, t)
        valuation = Valuation(self._rules, self._values)
        return exposure_table(valuation, when.copy(), self._held_out, n, level, seed)
