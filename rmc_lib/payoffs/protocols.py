"""What a payoff may offer. docs/extending.md explains each with its gain.

A payoff may also set these flags to True:

convex: it is convex in the prices.
unchecked: its `pay(prices)` leaves the prices alone, and returns finite values of at least 0.
"""

from collections.abc import Callable
from typing import Protocol

from numpy.typing import ArrayLike

from rmc_lib.support.arrays import Array, Floats, Mask

Payoff = Callable[..., Array]
"""From prices (n, assets), and if it asks for them the date and its `memory`, to values (n,)."""


class Remembers(Protocol):
    """A payoff with memory. It may list its `fixings`, which are the exercise dates otherwise."""

    initial_memory: ArrayLike | Callable[[Array], ArrayLike]

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        """The memory (n, columns) after the fixing at time t."""


class CanEnd(Protocol):
    def alive(self, memory: Array) -> Mask:
        """False where the contract has ended, and pays nothing more."""


class PaysDirectly(Protocol):
    def pay(self, prices: Array) -> Array:
        """The payoff of a float array of shape (n, assets)."""


class HasWeights(Protocol):
    def weights(self, prices: Array) -> Array:
        """Roughly how much each asset moves the value, with the shape of `prices`."""


class HasQuickMean(Protocol):
    def mean_over(self, prices: Array, growth: Floats) -> Array:
        """The mean payoff when the prices grow by each column of `growth` (assets, draws)."""


class Switching(Protocol):
    """A contract whose holder has a level, and may move it on each date. Prices do not respond.

    It may also set `pays_by_change = True`, if a reward depends on the levels only through their
    difference; and `end`, the lowest and the highest level at which the holder may finish.
    """

    def levels(self, dates: Array) -> tuple[ArrayLike, float]:
        """The levels that there are over these dates, in increasing order, and the first one."""

    def moves(self, levels: Array, t: float) -> ArrayLike:
        """From a column of levels (n, 1), the levels (n, moves) that can be reached at time t.

        NaN, or a number beyond the lowest or the highest level, marks a move that is not allowed.
        """

    def reward(self, prices: Array, t: float, level: float, new_level: float) -> ArrayLike:
        """What that move pays at each row of `prices`, of either sign."""


class HasFinalValue(Protocol):
    def final_value(self, prices: Array, level: float) -> ArrayLike:
        """What the level is worth after the last date's move, at each row of `prices`."""
