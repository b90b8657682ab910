"""`Policy`: every question that a user can ask of a fit.

Each method hands its work to prices.py, bounds.py, risks.py or decisions.py. `serial_blas` holds
BLAS to one thread meanwhile, so that no answer varies with the number of cores.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from rmc_lib.beyond.control.variate import ControlVariate
from rmc_lib.beyond.learning.values import Values
from rmc_lib.beyond.payoffs.moves import needs_exercise
from rmc_lib.beyond.risk.intervals import UpperBound
from rmc_lib.beyond.risk.valuation import USUAL_SHARE
from rmc_lib.designs.algorithm_1 import backward_induction
from rmc_lib.designs.rules import DateRule, Rule
from rmc_lib.pricing import bounds, decisions, policy_file, prices, risks
from rmc_lib.pricing.counting import counted
from rmc_lib.pricing.fit import Fit
from rmc_lib.pricing.sequential import Refinement
from rmc_lib.simulator.paths import Paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, ArrayLike, Estimate, Mask, Purpose, checks, serial_blas
from rmc_lib.support.display import html_table
from rmc_lib.support.files import PathLike
from rmc_lib.support.times import TimeLike

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """A fitted exercise policy. `solve` and `load` make one.

    Ask it for a `price` or an `upper_bound`, for risks such as `delta` and `value`, or for
    decisions such as `should_exercise`.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates.
    rules : tuple
        A rule for each date but the last.
    seed : int
        The seed of the fit.
    choices : dict
        The method and its settings, as text.
    n_simulations : int
        The one-step simulations of the fit: every row that it passed to the model, including
        probes, pilot paths, pools of sites and the training of the control variate.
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
    _fitted_values: Values | None = None

    @cached_property
    def _fit(self) -> Fit:
        return Fit(
            problem=self.problem,
            by_date=self.rules,
            seed=self.seed,
            choices=self.choices,
            n_simulations=self.n_simulations,
            fitted_control=self._fitted_control,
            fitted_values=self._fitted_values,
        )

    @property
    @serial_blas()
    def control_variate(self) -> ControlVariate | Values | None:
        """The martingale that is subtracted from paths; None if the model shows no shocks."""
        return self._fit.control_variate

    @serial_blas()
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
            The number of paths to simulate. `Scenarios` are priced on those held out instead.
        seed : int, default 0
            The seed of the random numbers.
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
            The time after which to stop adding paths, with a warning that says why.
        extrapolate : bool, default False
            Whether to accept any `spot`, and report what the policy earns from there as it stands.

        Returns
        -------
        Estimate
            The value is discounted to time 0.

        Examples
        --------
        >>> put = rmc.Problem(rmc.GBM(40, 0.06, 0.2), rmc.Put(40), maturity=1, n_dates=5)
        >>> rmc.solve(put).price(stderr=0.001).stderr <= 0.001
        True
        """
        return prices.policy_price(
            self._fit,
            n_paths,
            seed=seed,
            spot=spot,
            control=control,
            paths=paths,
            stderr=stderr,
            max_seconds=max_seconds,
            extrapolate=extrapolate,
        )

    @serial_blas()
    def price_by_rights(self, n_paths: int = 100_000, *, seed: int = 0) -> Estimate:
        """The price with one right, with two, and so on, all on the same paths.

        Parameters
        ----------
        n_paths : int, default 100_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            Of shape (rights,), in money of time 0.
        """
        return prices.price_by_rights(self._fit, n_paths, seed=seed)

    @serial_blas()
    def premium(self, n_paths: int = 200_000, *, seed: int = 0) -> Estimate:
        """What the policy earns over one exercise at maturity, from paired paths.

        Parameters
        ----------
        n_paths : int, default 200_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            The value is discounted to time 0.
        """
        return prices.premium(self._fit, n_paths, seed=seed)

    @serial_blas()
    def exercise_probabilities(self, n_paths: int = 100_000, *, seed: int = 0) -> Estimate:
        """The probability that a right is exercised on each date.

        Parameters
        ----------
        n_paths : int, default 100_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            Of shape (n_dates,).
        """
        return prices.exercise_probabilities(self._fit, n_paths, seed=seed)

    @serial_blas()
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
        """The dual upper bound on the true price: the policy's price plus its duality gap.

        Parameters
        ----------
        seed : int, default 0
            The seed of the random numbers.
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
            The time after which to stop adding paths, with a warning that says why.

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
        return bounds.upper_bound(
            self._fit,
            seed=seed,
            n_outer=n_outer,
            n_inner=n_inner,
            n_paths=n_paths,
            width=width,
            max_seconds=max_seconds,
        )

    @serial_blas()
    def delta(self, n_paths: int = 500_000, *, seed: int = 0) -> Estimate:
        """The derivative of the policy's price in each asset's spot.

        Parameters
        ----------
        n_paths : int, default 500_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            Of shape (assets,), in units of each asset.
        """
        return risks.greeks(self._fit, {"delta": n_paths}, seed)["delta"]

    @serial_blas()
    def gamma(self, n_paths: int = 500_000, *, seed: int = 0) -> Estimate:
        """The second derivative of the policy's price in each asset's spot.

        Parameters
        ----------
        n_paths : int, default 500_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            Of shape (assets,): the change in delta per unit of money.
        """
        return risks.greeks(self._fit, {"gamma": n_paths}, seed)["gamma"]

    @serial_blas()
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
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.
        asset : int, optional
            Shift only this asset's value, counted from 0; by default all of them.

        Returns
        -------
        Estimate
            In money per unit of the parameter: divide a vega by 100 for one point of vol.
        """
        return risks.sensitivity(self._fit, name, n_paths, seed=seed, asset=asset)

    @serial_blas()
    def theta(self, n_paths: int = 1_000_000, *, seed: int = 0) -> Estimate:
        """The derivative of the policy's price in time, with the dates staying in the calendar.

        Parameters
        ----------
        n_paths : int, default 1_000_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            In money a year: divide by 365 for one day.
        """
        return risks.greeks(self._fit, {"theta": n_paths}, seed)["theta"]

    @serial_blas()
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
            A row for each state, with the columns that `problem.coordinates` lists.
        n_paths : int, default 400_000
            The number of paths to simulate, in total over all the states.
        seed : int, default 0
            The seed of the random numbers.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        extrapolate : bool, default False
            Whether to accept states that the policy was not fitted for, and use it as it stands.

        Returns
        -------
        Estimate
            Of shape (n, assets). Up to five coordinates `stderr` is the kriging posterior's
            standard deviation, and beyond that the standard error of a difference.
        """
        return risks.hedge_ratio(
            self._fit,
            date,
            states,
            n_paths=n_paths,
            seed=seed,
            rights=rights,
            extrapolate=extrapolate,
        )

    @serial_blas()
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
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        level : float or array of shape (n,), optional
            The holder's level, for a contract such as `Storage`; by default the first.
        rtol : float, default 0.005
            Each value is accurate to rtol * (value + 0.04 * strike). The time grows as 1 / rtol^2.
        extrapolate : bool, default False
            Whether to accept states that the policy was not fitted for, and use it as it stands.

        Returns
        -------
        ndarray of shape (n,)
            The values are in the money of that time.

        Examples
        --------
        >>> put = rmc.Problem(rmc.GBM(100, 0.05, 0.2), rmc.Put(100), maturity=1, n_dates=12)
        >>> rmc.solve(put).value(0.5, [[95.0], [130.0]]).round(1)
        array([7.2, 0.1])
        """
        return risks.value(
            self._fit, date, states, rights=rights, level=level, rtol=rtol, extrapolate=extrapolate
        )

    @serial_blas()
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
            The number of paths to simulate. `Scenarios` use those held out instead.
        level : float, default 0.95
            The quantile for `pfe`.
        seed : int, default 0
            The seed of the random numbers.
        cash_settled : bool, default False
            Whether a swaption's exercise pays cash. Otherwise the swap that it enters counts too.

        Returns
        -------
        pandas.DataFrame
            By time: `epe` and `ene`, the discounted means of the positive and the negative part of
            the value, so that `ene` is at most 0; and `pfe`, the undiscounted quantile of the
            positive part. `attrs` holds the standard errors of the two means.
        """
        return risks.exposure(self._fit, times, n_paths, level, seed, cash_settled)

    @serial_blas()
    def should_exercise(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Mask:
        """Whether to exercise now (eq. 2.11).

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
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
        return decisions.should_exercise(self._fit, date, states, rights=rights, warn=warn)

    @serial_blas()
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
            A row for each state, with the columns that `problem.coordinates` lists.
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
        return decisions.action(self._fit, date, states, level, warn=warn)

    @serial_blas()
    def simulate_levels(self, n_paths: int = 10_000, *, seed: int = 0) -> Array:
        """The holder's level after each date, on new paths.

        Parameters
        ----------
        n_paths : int, default 10_000
            The number of paths to simulate. `Scenarios` use those held out instead.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        ndarray of shape (n_dates, n_paths)
            A volume, or the rights left.
        """
        return decisions.simulate_levels(self._fit, n_paths, seed=seed)

    @serial_blas()
    def pathwise_payoffs(self, date: TimeLike, states: ArrayLike, *, seed: int = 0) -> Array:
        """What one path from each state earns by waiting on a date (eq. 2.8).

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        ndarray of shape (n,)
            The values are in the money of that date.
        """
        return decisions.pathwise_payoffs(self._fit, date, states, seed=seed)

    @serial_blas()
    def rule(self, date: TimeLike, *, rights: int | None = None) -> Rule:
        """The fit on one date.

        Parameters
        ----------
        date : time
            An exercise date before maturity.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.

        Returns
        -------
        Rule
            With the fitted `surface`, the `batches` behind it, and the `losses` as the design grew.
        """
        return decisions.rule_on(self._fit, date, rights=rights)

    @serial_blas()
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
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        warn : bool, default True
            Whether to refuse states outside the design. With False, the fit is read as it stands,
            and is infinite on a date that has none.

        Returns
        -------
        ndarray of shape (n,)
            The values are in the money of that date.
        """
        return decisions.timing_value(self._fit, date, states, rights=rights, warn=warn)

    @serial_blas()
    def timing_sd(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Array:
        """The posterior standard deviation of the timing value (eq. 3.6). Only kriging has one.

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        warn : bool, default True
            Whether to warn of states that the fit never saw.

        Returns
        -------
        ndarray of shape (n,)
            The values are in the money of that date.
        """
        return decisions.timing_sd(self._fit, date, states, rights=rights, warn=warn)

    @serial_blas()
    def local_loss(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Array:
        """The expected cost of a wrong decision (eq. 3.8). Only kriging has one.

        Parameters
        ----------
        date : time
            An exercise date.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        warn : bool, default True
            Whether to warn of states that the fit never saw.

        Returns
        -------
        ndarray of shape (n,)
            The losses are in the money of that date, and zero where there is no decision to make.
        """
        return decisions.local_loss(self._fit, date, states, rights=rights, warn=warn)

    @serial_blas()
    def diagnostics(
        self, n_paths: int = 5_000, *, seed: int = 0, rights: int | None = None
    ) -> pd.DataFrame:
        """A summary of the fit on each date.

        Parameters
        ----------
        n_paths : int, default 5000
            New paths, over which shares and losses are averaged.
        seed : int, default 0
            The seed of the random numbers.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.

        Returns
        -------
        pandas.DataFrame
            By date: the sites and paths of the fit, the shares of states that are in the money and
            that stop, and the integrated loss (eq. 3.9).
        """
        return decisions.diagnostics(self._fit, n_paths, seed=seed, rights=rights)

    def with_rights(self, rights: int) -> Policy:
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
        needs_exercise(self.problem, "with_rights")
        problem = replace(self.problem, rights=self._fit.rights(rights))
        return replace(self, problem=problem, _fitted_control=None, _fitted_values=None)

    @serial_blas()
    def refine(self, n_sites: int = 50, batch_size: int | None = None, *, seed: int = 0) -> Policy:
        """Add batches to a kriging policy where it is least sure, keeping all that it has.

        Parameters
        ----------
        n_sites : int, default 50
            New sites on each date.
        batch_size : int, optional
            Paths from each; by default as in the first fit.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Policy
            A new policy. This one stays as it is.
        """
        n = checks.site_count("n_sites", n_sites)
        began = time.perf_counter()
        # A policy that is refined again with the same seed must meet new random numbers.
        seed = checks.count("seed", seed, 0) * 2**64 + self.n_simulations
        with counted(self.problem) as (problem, counter):
            run = Refinement(self._fit, problem, n, batch_size, seed)
            rules = backward_induction(problem, run.rule, seed, Purpose.REFINE)
        added = int(self.choices.get("refined sites", 0)) + n
        return replace(
            self,
            rules=rules,
            choices=self.choices | {"refined sites": str(added)},
            n_simulations=self.n_simulations + counter.total,
            seconds=self.seconds + time.perf_counter() - began,
        )

    @serial_blas()
    def save(self, path: PathLike) -> None:
        """Write the policy to one file, or raise and leave any existing file as it was.

        Parameters
        ----------
        path : str or path
            The file, which `load` reads. It is a NumPy archive that holds no code.
        """
        policy_file.write(path, self._fit, self.seconds)

    def __repr__(self) -> str:
        return f"Policy({self.choices.get('method', 'given rules')} for {self.problem})"

    def _repr_html_(self) -> str:
        return html_table("Policy", self.problem.describe() | self.choices)
