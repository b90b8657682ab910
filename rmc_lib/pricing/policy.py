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
    """A fitted exercise policy, which `solve` and `load` return.

    A policy holds a rule for each date that says when to exercise. You can ask it for a `price` or
    an `upper_bound`, for risks such as `delta` and `value`, or for decisions such as
    `should_exercise`.

    Parameters
    ----------
    problem : Problem
        The model, the payoff and the dates.
    rules : tuple
        The fitted rule for each date except the last.
    seed : int
        The seed of the fit.
    choices : dict
        A description of the method and its settings.
    n_simulations : int
        The number of one-step simulations that the fit made. It counts every row that was passed to
        the model, including those for trials, pilot paths, the choice of sites and the training of
        the control variate.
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
        """The martingale that is subtracted from the paths, or None if the model has no shocks."""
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
        """Estimate what the policy earns on fresh paths (eq. 2.9).

        No policy can earn more than the optimal one, so up to its standard error this is a lower
        bound on the true price.

        Parameters
        ----------
        n_paths : int, default 200_000
            The number of paths to simulate. With `Scenarios`, the held-out paths are used instead.
        seed : int, default 0
            The seed of the random numbers.
        spot : float or array of shape (assets,), optional
            Other prices from which to start the paths, without a new fit. A spot is refused if the
            policy loses value from there because it was not fitted for those paths.
        control : bool, default True
            Whether to subtract a martingale control variate, which lowers the error and adds no
            bias.
        paths : Paths, optional
            A test set from `simulate`, on which to price in place of new paths.
        stderr : float, optional
            A target for the standard error, in money. Paths are added until it is reached.
        max_seconds : float, default 600
            The time after which to stop adding paths, with a warning that says why.
        extrapolate : bool, default False
            Whether to accept any `spot`, and report what the policy earns from there even though it
            was not fitted for it.

        Returns
        -------
        Estimate
            The price at time 0, with its standard error.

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
        """Price the contract with one right, with two, and so on, all on the same paths.

        Parameters
        ----------
        n_paths : int, default 100_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            The prices at time 0, of shape (rights,).
        """
        return prices.price_by_rights(self._fit, n_paths, seed=seed)

    @serial_blas()
    def premium(self, n_paths: int = 200_000, *, seed: int = 0) -> Estimate:
        """Estimate the early-exercise premium, by pricing both options on the same paths.

        The premium is what the policy earns over a single exercise at maturity.

        Parameters
        ----------
        n_paths : int, default 200_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            The premium at time 0, with its standard error.
        """
        return prices.premium(self._fit, n_paths, seed=seed)

    @serial_blas()
    def exercise_probabilities(self, n_paths: int = 100_000, *, seed: int = 0) -> Estimate:
        """Estimate the probability that a right is exercised on each date.

        Parameters
        ----------
        n_paths : int, default 100_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            The probabilities, of shape (n_dates,).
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
        """Compute the dual upper bound on the true price.

        The bound is the policy's price plus its duality gap, which is the most that any other
        policy could gain over this one. Together with the price, it brackets the true value.

        Parameters
        ----------
        seed : int, default 0
            The seed of the random numbers.
        n_outer : int, optional
            The number of outer paths, over which the gap is averaged. If you give it, all three
            numbers of paths stay fixed. Otherwise they grow until the 95% interval is 0.19% of the
            price wide, or until the bound has done the work of about ten fits.
        n_inner : int, default 500
            The largest number of inner paths from each decision on an outer path. A contract with
            levels uses a sixteenth as many, each of which takes one step.
        n_paths : int, optional
            The number of paths on which the policy is priced. By default it is about a million, or
            fewer if paths are costly.
        width : float, optional
            A target for the width of the 95% interval, in money. All three numbers of paths grow
            until it is reached.
        max_seconds : float, default 600
            The time after which to stop adding paths, with a warning that says why.

        Returns
        -------
        UpperBound
            The bound, with the policy's price as `lower` and the duality gap as `gap`. Its
            `interval()` brackets the true price, and its `cause` names the largest part of that
            interval's width.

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
        """Estimate the delta, or the derivative of the policy's price in each asset's spot.

        Parameters
        ----------
        n_paths : int, default 500_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            The deltas, of shape (assets,). Each is a number of units of that asset.
        """
        return risks.greeks(self._fit, {"delta": n_paths}, seed)["delta"]

    @serial_blas()
    def gamma(self, n_paths: int = 500_000, *, seed: int = 0) -> Estimate:
        """Estimate the gamma, or the second derivative of the price in each asset's spot.

        Parameters
        ----------
        n_paths : int, default 500_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            The gammas, of shape (assets,). Each is the change in that asset's delta when its spot
            rises by 1.
        """
        return risks.greeks(self._fit, {"gamma": n_paths}, seed)["gamma"]

    @serial_blas()
    def sensitivity(
        self, name: str, n_paths: int = 200_000, *, seed: int = 0, asset: int | None = None
    ) -> Estimate:
        """Estimate the derivative of the policy's price in a numeric parameter of the model.

        Parameters
        ----------
        name : str
            The name of an argument of the model's constructor, such as "vol" for vega or "rate" for
            rho. A curve is shifted in parallel. If it was made from implied volatilities, those
            quotes are shifted instead.
        n_paths : int, default 200_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.
        asset : int, optional
            The index, from 0, of the one asset whose parameter is shifted. By default all are
            shifted together.

        Returns
        -------
        Estimate
            The change in the price per unit of the parameter. Divide a vega by 100 to get the
            effect of one percentage point of volatility.
        """
        return risks.sensitivity(self._fit, name, n_paths, seed=seed, asset=asset)

    @serial_blas()
    def theta(self, n_paths: int = 1_000_000, *, seed: int = 0) -> Estimate:
        """Estimate the theta, or the derivative of the policy's price as time passes.

        The exercise dates stay fixed in the calendar, so they come closer.

        Parameters
        ----------
        n_paths : int, default 1_000_000
            The number of paths to simulate.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Estimate
            The change in the price per year. Divide it by 365 to get the effect of one day.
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
        """Estimate the delta in each price, at any time and in any states (section 7).

        The payoff's memory, such as a running average, is held fixed.

        Parameters
        ----------
        date : time
            The time, which may be any up to maturity.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        n_paths : int, default 400_000
            The number of paths to simulate, in total over all the states.
        seed : int, default 0
            The seed of the random numbers.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        extrapolate : bool, default False
            Whether to accept states that the policy was not fitted for, and to follow its decisions
            there all the same.

        Returns
        -------
        Estimate
            The hedge ratios, of shape (n, assets). With up to five coordinates, `stderr` is the
            standard deviation of the kriging posterior. With more, it is the standard error of a
            finite difference.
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
        """Estimate what the contract is worth under this policy, at any time and in any states.

        This simulates paths from each state, which takes some milliseconds a state. If the
        simulation shows that the policy's decision on this very date is wrong, the value is that of
        the better choice. `Scenarios` cannot be simulated from a new state, so their value comes
        from a regression on their paths.

        Parameters
        ----------
        date : time
            The time, which may be any up to maturity. On an exercise date, the value is taken
            before that date's income and decision.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        level : float or array of shape (n,), optional
            The holder's level, for a contract such as `Storage`. By default it is the initial
            level.
        rtol : float, default 0.005
            The relative tolerance. Each value is accurate to rtol * (value + 0.04 * strike), and
            the time grows as 1 / rtol^2.
        extrapolate : bool, default False
            Whether to accept states that the policy was not fitted for, and to follow its decisions
            there all the same.

        Returns
        -------
        ndarray of shape (n,)
            The values, in the money of that time.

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
        """Estimate the holder's counterparty exposure over time, after each date's exercise.

        Parameters
        ----------
        times : list of times, optional
            The times of the profile, which are the exercise dates by default. They may be any up to
            maturity, or up to the last payment of a swaption.
        n_paths : int, default 200_000
            The number of paths to simulate. With `Scenarios`, the held-out paths are used instead.
        level : float, default 0.95
            The probability level of the potential future exposure, `pfe`.
        seed : int, default 0
            The seed of the random numbers.
        cash_settled : bool, default False
            Whether the exercise of a swaption is settled in cash. If not, the swap that it enters
            adds to the exposure.

        Returns
        -------
        pandas.DataFrame
            The profile, with a row for each time. `epe` and `ene` are the discounted means of the
            positive and the negative part of the value, so `ene` is at most 0. `pfe` is the
            undiscounted quantile of the positive part. The table's `attrs` holds the standard
            errors of the two means.
        """
        return risks.exposure(self._fit, times, n_paths, level, seed, cash_settled)

    @serial_blas()
    def should_exercise(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Mask:
        """Decide whether to exercise on a date, in each of some states (eq. 2.11).

        Parameters
        ----------
        date : time
            One of the exercise dates.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        warn : bool, default True
            Whether to warn about states that lie outside the region where the policy was fitted.

        Returns
        -------
        ndarray of shape (n,)
            True for each state in which the policy exercises.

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
        """Decide what volume to move on a date, in each of some states.

        Parameters
        ----------
        date : time
            One of the exercise dates.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        level : float or array of shape (n,), optional
            The holder's level, for a contract such as `Storage`. By default it is the initial
            level.
        warn : bool, default True
            Whether to warn about states that lie outside the region where the policy was fitted.

        Returns
        -------
        ndarray of shape (n,)
            The new level minus the old one. It is positive for an injection into a `Storage`, and
            for a volume taken under a `Swing`. If the level is the number of rights left, 1 means
            to exercise.
        """
        return decisions.action(self._fit, date, states, level, warn=warn)

    @serial_blas()
    def simulate_levels(self, n_paths: int = 10_000, *, seed: int = 0) -> Array:
        """Simulate new paths, and return the holder's level after each date.

        Parameters
        ----------
        n_paths : int, default 10_000
            The number of paths to simulate. With `Scenarios`, the held-out paths are used instead.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        ndarray of shape (n_dates, n_paths)
            The levels, which are volumes or numbers of rights left.
        """
        return decisions.simulate_levels(self._fit, n_paths, seed=seed)

    @serial_blas()
    def pathwise_payoffs(self, date: TimeLike, states: ArrayLike, *, seed: int = 0) -> Array:
        """Simulate what one path from each state earns by waiting on a date (eq. 2.8).

        Parameters
        ----------
        date : time
            One of the exercise dates.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        ndarray of shape (n,)
            The values, in the money of that date.
        """
        return decisions.pathwise_payoffs(self._fit, date, states, seed=seed)

    @serial_blas()
    def rule(self, date: TimeLike, *, rights: int | None = None) -> Rule:
        """Return the fitted rule for one date.

        Parameters
        ----------
        date : time
            One of the exercise dates before maturity.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.

        Returns
        -------
        Rule
            The rule, with its fitted `surface`, the `batches` behind that, and the integrated
            `losses` as the design grew.
        """
        return decisions.rule_on(self._fit, date, rights=rights)

    @serial_blas()
    def timing_value(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Array:
        """Return the fitted timing value T = C - h, which is the gain from waiting (eq. 2.4).

        Most fits see only states in the money, and only aim to get the sign right. For an accurate
        value, use `value`.

        Parameters
        ----------
        date : time
            One of the exercise dates.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        warn : bool, default True
            Whether to refuse states outside the design. With False, the fit is extrapolated there,
            and the result is infinite on a date that has no fit.

        Returns
        -------
        ndarray of shape (n,)
            The values, in the money of that date.
        """
        return decisions.timing_value(self._fit, date, states, rights=rights, warn=warn)

    @serial_blas()
    def timing_sd(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Array:
        """Return the posterior standard deviation of the timing value (eq. 3.6).

        It needs an emulator with a posterior variance, such as `Kriging`.

        Parameters
        ----------
        date : time
            One of the exercise dates.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        warn : bool, default True
            Whether to warn about states that lie outside the region where the policy was fitted.

        Returns
        -------
        ndarray of shape (n,)
            The values, in the money of that date.
        """
        return decisions.timing_sd(self._fit, date, states, rights=rights, warn=warn)

    @serial_blas()
    def local_loss(
        self, date: TimeLike, states: ArrayLike, *, rights: int | None = None, warn: bool = True
    ) -> Array:
        """Return the local loss, which is the expected cost of a wrong decision (eq. 3.8).

        It needs an emulator with a posterior variance, such as `Kriging`.

        Parameters
        ----------
        date : time
            One of the exercise dates.
        states : array of shape (n, dim)
            A row for each state, with the columns that `problem.coordinates` lists.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.
        warn : bool, default True
            Whether to warn about states that lie outside the region where the policy was fitted.

        Returns
        -------
        ndarray of shape (n,)
            The losses, in the money of that date. They are zero where there is no decision to make.
        """
        return decisions.local_loss(self._fit, date, states, rights=rights, warn=warn)

    @serial_blas()
    def diagnostics(
        self, n_paths: int = 5_000, *, seed: int = 0, rights: int | None = None
    ) -> pd.DataFrame:
        """Summarise the fit on each date.

        Parameters
        ----------
        n_paths : int, default 5000
            The number of new paths over which the shares and the losses are averaged.
        seed : int, default 0
            The seed of the random numbers.
        rights : int, optional
            The number of rights that the holder has left and is free to use; by default all.

        Returns
        -------
        pandas.DataFrame
            A row for each date. It gives the numbers of sites and paths in the fit, the shares of
            the states that are in the money and that stop, and the integrated loss (eq. 3.9).
        """
        return decisions.diagnostics(self._fit, n_paths, seed=seed, rights=rights)

    def with_rights(self, rights: int) -> Policy:
        """Return the policy for the same contract with fewer rights, which needs no new fit.

        Parameters
        ----------
        rights : int
            The number of rights, which must not exceed the problem's.

        Returns
        -------
        Policy
            The policy for that number of rights. It shares its rules with this one.
        """
        needs_exercise(self.problem, "with_rights")
        problem = replace(self.problem, rights=self._fit.rights(rights))
        return replace(self, problem=problem, _fitted_control=None, _fitted_values=None)

    @serial_blas()
    def refine(self, n_sites: int = 50, batch_size: int | None = None, *, seed: int = 0) -> Policy:
        """Improve a kriging policy, by adding batches where its decisions are least certain.

        All of the existing batches are kept.

        Parameters
        ----------
        n_sites : int, default 50
            The number of sites to add on each date.
        batch_size : int, optional
            The number of paths from each new site. By default it is the same as in the first fit.
        seed : int, default 0
            The seed of the random numbers.

        Returns
        -------
        Policy
            A new policy. The original one is not changed.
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
        """Write the policy to one file. If that fails, any existing file is left as it was.

        Parameters
        ----------
        path : str or path
            The file to write, which `load` can read. It is a NumPy archive that holds no code.
        """
        policy_file.write(path, self._fit, self.seconds)

    def __repr__(self) -> str:
        return f"Policy({self.choices.get('method', 'given rules')} for {self.problem})"

    def _repr_html_(self) -> str:
        return html_table("Policy", self.problem.describe() | self.choices)
