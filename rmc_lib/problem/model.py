"""The model protocol."""

from typing import Any, Protocol

import numpy as np

from rmc_lib.support.arrays import Array


class Model(Protocol):
    """A Markov state whose first `n_assets` coordinates are prices.

    It is moved over the contract's own steps, one call each. docs/extending.md lists what else it
    may say about itself.
    """

    @property
    def rate(self) -> Any:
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


def check_prices(name: str, prices: Array) -> None:
    """Refuse prices that a model of positive ones cannot reach."""
    if (lowest := prices.min(initial=np.inf)) <= 0:
        raise ValueError(f"{name} must have prices above 0, got {lowest:g}")
