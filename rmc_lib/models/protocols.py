"""What a model must offer, and what it may. docs/extending.md explains each with its gain.

A model may also set these flags to True:

positive: its prices never fall below zero.
exact_steps: one long step has the law of several short ones.
unchecked: `advance` leaves its input alone, and returns finite states of the same shape.
has_density: its `density` may be used.
"""

from typing import Protocol

import numpy as np

from rmc_lib.models.lognormal import Lognormal
from rmc_lib.support.arrays import Array
from rmc_lib.support.curves import CurveLike


class Model(Protocol):
    """A Markov state whose first `n_assets` coordinates are prices."""

    @property
    def rate(self) -> CurveLike:
        """The continuously compounded interest rate: a number or a `Curve`."""

    @property
    def n_assets(self) -> int:
        """How many coordinates the payoff sees."""

    @property
    def start(self) -> Array:
        """The state at time 0, of shape (dim,)."""

    def advance(self, states: Array, dt: float, rng: np.random.Generator) -> Array:
        """New states, `dt` years after `states`, both of shape (n, dim).

        A fourth parameter, `t`, receives the time at which the step begins.
        """


class RevealsShocks(Protocol):
    def advance_with_shocks(
        self, states: Array, dt: float, rng: np.random.Generator, t: float | None = None
    ) -> tuple[Array, Array]:
        """What `advance` gives, and the independent standard normals (n, shocks) behind it."""


class HasForward(Protocol):
    def forward(self, t: float, dt: float) -> Array | float | None:
        """The factors on the mean prices over a step; None if the means are not in proportion."""


class ChecksStates(Protocol):
    def check_states(self, name: str, states: Array) -> None:
        """Raise a ValueError that cites `name`, if the model cannot reach some of the states."""


class HasDensity(Protocol):
    def density(self, time: float, states: Array) -> Array:
        """The density of the state at that time, up to a factor that is free of the state."""


class HasLognormalLaw(Protocol):
    def lognormal(self, start: float, end: float) -> Lognormal:
        """The law of the prices' growth between two times, or one near it."""


class HasFirstStep(Protocol):
    def first_step(self, dt: float) -> Array | None:
        """The matrix from the first step's shocks to its log returns, if they are linear."""


class HasFactorFeatures(Protocol):
    def factor_features(self, factors: Array) -> Array:
        """The coordinates beyond the prices, in a form that suits a regression."""


class SubSteps(Protocol):
    def substeps(self, dt: float) -> int:
        """The sub-steps in a step. A model that offers this may be moved over any length."""


class SuitsMaturity(Protocol):
    def for_maturity(self, maturity: float) -> Model:
        """The model as it should be simulated for a contract of this length."""


def check_prices(name: str, prices: Array) -> None:
    """Refuse prices that a model of positive ones cannot reach."""
    lowest = prices.min(initial=np.inf)
    if lowest <= 0:
        raise ValueError(f"{name} must have prices above 0, got {lowest:g}")


class Discounts(Protocol):
    def path_discount(self, states: Array, t: float) -> Array:
        """The value at time 0 of 1 paid at time t, on a path that is then in each state.

        It replaces discounting at `rate`. The state must hold all that it needs, such as the
        bank account.
        """


class HasMeanPrice(Protocol):
    def mean_price(self, t: float) -> Array | float:
        """The mean of each price at time t, as seen from time 0."""
