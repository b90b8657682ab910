"""A policy's decisions in given states, and the fits behind them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rmc_lib.beyond.extensions.follow import ExtendedSampler, walk
from rmc_lib.beyond.levels.holders import exercises, make_moves
from rmc_lib.beyond.risk.coverage import REMEDY, described, outside_design, warn_if_guessed
from rmc_lib.beyond.risk.valuation import check_feasible
from rmc_lib.designs.acquisition import local_loss
from rmc_lib.designs.rules import Rule
from rmc_lib.kriging.posterior import Posterior
from rmc_lib.pricing.fit import Fit
from rmc_lib.simulator.paths import check_storable, sample_paths
from rmc_lib.support import Array, ArrayLike, Mask, Purpose, checks, stream
from rmc_lib.support.times import TimeLike

if TYPE_CHECKING:
    import pandas as pd


class Decisions(Fit):
    """The methods of `Policy` that say what it does, and how sure it is."""

    def _asked(
        self, date: TimeLike, states: ArrayLike, rights: int | None, warn: bool
    ) -> tuple[int, Array, int]:
        """The checked date's index, states and rights of a question about exercise."""
        self.problem.needs_exercise("this question, unlike action and value,")
        x = self.problem.checked_states("states", states)
        asked = self.problem.date_index(date), x, self._rights(rights)
        if warn:
            warn_if_guessed(self._rules, *asked)
        return asked

    def _expected_loss(self, index: int, states: Array, rights: int) -> Array:
        """Eq. 3.8 where there is a decision, and zero elsewhere."""
        problem, rule = self.problem, self.rules[index].at(rights)
        mean = rule.timing_value(problem, index, states)
        loss = local_loss(mean, rule.timing_sd(problem, index, states))
        deciding = problem.deciding(states, problem.reward(states, problem.dates[index]))
        return np.where(deciding, loss, 0.0)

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
        asked = self._asked(date, states, rights, warn)
        return exercises(self._rules, *asked)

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
            warn_if_guessed(self._rules, index, x, int(before[0]))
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
        source = stream(seed, Purpose.EXPOSURE) if paths is None else paths
        visits = [levels for _, levels, _ in walk(self._rules, source, n)]
        return problem.levels.values[np.array(visits[1:])]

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
        index, x, _ = self._asked(date, states, None, warn=False)
        sampler = ExtendedSampler(self.problem, self._rules, index)
        return sampler.sample(x, stream(seed, Purpose.PATHWISE))[0]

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
            Whether to refuse states outside the design. With False, the fit is read as it stands,
            and is infinite on a date that has none.

        Returns
        -------
        ndarray of shape (n,)
            In that date's money.
        """
        index, x, left = self._asked(date, states, rights, warn=False)
        if warn and (far := outside_design(self._rules, index, x, left)).any():
            raise ValueError(
                f"{described(x, far, self.problem.dates[index])}, where the fit says nothing. Ask "
                f"for `value` instead. {REMEDY}. To read the fit as it stands, pass warn=False"
            )
        if index == len(self.rules):
            return -self.problem.reward(x, self.problem.maturity)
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
        index, x, left = self._asked(date, states, rights, warn)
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
        asked = self._asked(date, states, rights, warn)
        return self._expected_loss(*asked)

    def diagnostics(
        self, n_paths: int = 5_000, *, seed: int = 0, rights: int | None = None
    ) -> pd.DataFrame:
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
        with checks.needs_extra("plot"):
            import pandas as pd

        problem, paths, left = self.problem, self._held_out, self._rights(rights)
        problem.needs_exercise("diagnostics")
        n = max(checks.count("n_paths", n_paths), 2)
        paths = sample_paths(problem, n, seed, Purpose.PILOT) if paths is None else paths
        rows = []
        for index, states in enumerate(paths[:-1]):
            date, rule = problem.dates[index], self.rules[index].at(left)
            n_sites = len(rule.batches.sites) if rule.batches else rule.n_paths
            in_the_money = np.mean(problem.reward(states, date) > 0)
            stopping = exercises(self._rules, index, states, left).mean()
            kriged = isinstance(rule.surface, Posterior)
            loss = self._expected_loss(index, states, left).mean() if kriged else np.nan
            rows.append((date, n_sites, rule.n_paths, in_the_money, stopping, loss))
        columns = ["date", "sites", "paths", "in_the_money", "stopping", "integrated_loss"]
        return pd.DataFrame(rows, columns=columns).set_index("date")
