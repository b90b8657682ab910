"""A Bermudan contract."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rmc_lib.problem.models import GBM, Model
from rmc_lib.problem.payoffs import Payoff, is_built_in
from rmc_lib.problem.volatility import ExpOUVol, Heston
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign
from rmc_lib.support.display import html_table

BUILT_IN_MODELS = (GBM, ExpOUVol, Heston)

START = -1
"""The date index of time 0, which comes before every exercise date."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A model, a payoff and the dates on which it can be taken, in years.

    Give `maturity` and `n_dates` for equal spacing, or list the `dates`. Time 0 is an exercise
    date only if `dates` lists it. The holder may decline, so a negative payoff counts as zero.
    """

    model: Model
    payoff: Payoff
    maturity: Any = None
    n_dates: Any = None
    dates: Any = None

    def __post_init__(self) -> None:
        checks.offers("model", self.model, "rate", "n_assets", "start", "advance")
        checks.offers("payoff", self.payoff, "__call__")
        checks.number("rate", self.model.rate)
        dates = self._checked_dates()
        assign(self, dates=dates, maturity=float(dates[-1]), n_dates=len(dates))
        self._try_out()

    def _checked_dates(self) -> Array:
        if self.dates is None and (self.maturity is None or self.n_dates is None):
            raise ValueError(
                "give maturity and n_dates, or dates; "
                f"got maturity={self.maturity}, n_dates={self.n_dates}"
            )
        dates = None if self.dates is None else checks.vector("dates", self.dates, 0)
        n = checks.count("n_dates", self.n_dates) if dates is None else len(dates)
        checks.within_limit("n_dates", n, checks.MAX_DATES, "use a coarser exercise schedule")
        if dates is None:
            maturity = checks.positive("maturity", self.maturity)
            return checks.vector("dates", np.linspace(0, maturity, n + 1)[1:])
        if (np.diff(dates) <= 0).any() or dates[-1] == 0:
            raise ValueError(
                f"dates must be strictly increasing and end after 0, got {checks.shown(dates)}"
            )
        for name, implied in (("maturity", dates[-1]), ("n_dates", n)):
            given = getattr(self, name)
            if given is not None and not math.isclose(checks.number(name, given), implied):
                raise ValueError(
                    f"{name}={given} disagrees with dates={checks.shown(dates)}: leave one out"
                )
        return dates

    def _try_out(self) -> None:
        """Run the model and payoff on a few paths, so that a fault shows before long work."""
        if not 1 <= checks.count("n_assets", self.model.n_assets) <= self.dim:
            raise ValueError(f"n_assets is {self.model.n_assets}, but start has {self.dim} entries")
        states = np.tile(self.start, (self.dim + 61, 1))
        rng = np.random.default_rng(0)
        for dt in self.steps[self.steps > 0][:: max(self.n_dates // 8, 1)]:
            moved = checks.finite("model.advance(...)", self.model.advance(states, dt, rng))
            if moved.shape != states.shape:
                raise ValueError(
                    f"model.advance must return shape {states.shape}, got {moved.shape}"
                )
            states = moved
            self.reward(states)

    @cached_property
    def start(self) -> Array:
        """The state at time 0."""
        return checks.vector("model.start", self.model.start)

    @property
    def dim(self) -> int:
        """The number of state coordinates."""
        return len(self.start)

    @cached_property
    def steps(self) -> Array:
        """The time from the date before, or from 0, to each date."""
        return np.diff(self.dates, prepend=0.0)

    @cached_property
    def discounts(self) -> Array:
        """The discount factor over each step."""
        return np.exp(-self.model.rate * self.steps)

    def start_from(self, spot: Any) -> Array:
        """The state at time 0 with other prices, or with the model's own if `spot` is None."""
        if spot is None:
            return self.start
        prices, n = checks.vector("spot", spot, 0, strict=True), self.model.n_assets
        if len(prices) not in (1, n):
            raise ValueError(f"spot must be one number or {n}, got {checks.shown(spot)}")
        return np.concatenate([np.resize(prices, n), self.start[n:]])

    def checked_states(self, name: str, value: Any) -> Array:
        """States of shape (n, dim) that the model can reach."""
        states = checks.points(name, value, self.dim)
        if isinstance(self.model, BUILT_IN_MODELS):
            lowest = states[:, : self.model.n_assets].min(initial=np.inf)
            if lowest <= 0:
                raise ValueError(f"{name} must have prices above 0, got {lowest:g}")
        if isinstance(self.model, Heston) and (lowest := states[:, 1].min(initial=0)) < 0:
            raise ValueError(f"{name} must have variances of at least 0, got {lowest:g}")
        return states

    def date_index(self, date: float) -> int:
        """The position of an exercise date given in years; four decimals are enough."""
        gaps = np.abs(self.dates - checks.number("date", date))
        index = int(gaps.argmin())
        if gaps[index] > 1e-4:
            raise ValueError(
                f"date {date} is not an exercise date; the nearest is {self.dates[index]:.6g}"
            )
        return index

    @cached_property
    def _pay(self) -> Callable[[Array], Array]:
        payoff: Any = self.payoff
        return payoff.pay if is_built_in(payoff) else self._checked_pay

    def _checked_pay(self, prices: Array) -> Array:
        if not len(prices):
            return np.empty(0)
        # A copy, because a function that sorts or scales its argument would change the paths.
        values = np.asarray(self.payoff(prices.copy()), dtype=float)
        if values.shape != (len(prices),):
            raise ValueError(
                f"payoff must map prices of shape {prices.shape} to shape ({len(prices)},), "
                f"got {values.shape}"
            )
        if not np.isfinite(values).all():
            row = np.flatnonzero(~np.isfinite(values))[0]
            raise ValueError(f"payoff returned {values[row]} at prices {checks.shown(prices[row])}")
        return np.maximum(values, 0.0)

    def reward(self, states: Array) -> Array:
        """The undiscounted payoff h at states of shape (n, dim)."""
        n = self.model.n_assets
        return self._pay(states if states.shape[1] == n else np.ascontiguousarray(states[:, :n]))

    def describe(self) -> dict[str, str]:
        """The contract in three lines."""
        return {
            "model": repr(self.model),
            "payoff": getattr(self.payoff, "__name__", None) or repr(self.payoff),
            "dates": f"{self.n_dates} from {self.dates[0]:.4g} to {self.maturity:.4g}",
        }

    def __repr__(self) -> str:
        return "Problem({model}, {payoff}, dates: {dates})".format(**self.describe())

    def _repr_html_(self) -> str:
        return html_table("Problem", self.describe())
