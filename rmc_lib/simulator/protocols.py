"""What a model and a payoff must offer, and what they may. docs/extending.md explains each.

A model may also set these flags to True:

positive: its prices never fall below zero.
exact_steps: one long step has the law of several short ones.
unchecked: `advance` leaves its input alone, and returns finite states of the same shape.
has_density: its `density` may be used.

A payoff may set these:

convex: it is convex in the prices.
unchecked: its `pay(prices)` leaves the prices alone, and returns finite values of at least 0.
"""

import inspect
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any, Protocol

import numpy as np

from rmc_lib.simulator.lognormal import Lognormal
from rmc_lib.support import Array, ArrayLike, Floats, Generator, Mask
from rmc_lib.support.abilities import check_time_parameter, names_a_time, offered, parameters
from rmc_lib.support.curves import CurveLike
from rmc_lib.support.times import TimeLike, listed


class Model(Protocol):
    """A Markov state whose first `n_assets` coordinates are prices."""

    @property
    def rate(self) -> CurveLike:
        """The continuously compounded interest rate: a number or a `Curve`."""

    @property
    def n_assets(self) -> int:
        """The number of coordinates that the payoff sees."""

    @property
    def start(self) -> Array:
        """The state at time 0, of shape (dim,)."""

    def advance(self, states: Array, dt: float, rng: Generator) -> Array:
        """Return the states `dt` years after `states`. Both have the shape (n, dim).

        A fourth parameter, `t`, receives the time at which the step begins.
        """


class RevealsShocks(Protocol):
    def advance_with_shocks(
        self, states: Array, dt: float, rng: Generator, t: float | None = None
    ) -> tuple[Array, Array]:
        """Return the new states, and the (n, shocks) independent standard normals behind them."""


class HasForward(Protocol):
    def forward(self, t: float, dt: float) -> Array | float | None:
        """Return the growth factors of the mean prices over a step.

        The result is None if those means are not in proportion to the current prices.
        """


class ChecksStates(Protocol):
    def check_states(self, name: str, states: Array) -> None:
        """Raise a ValueError that cites `name`, if the model cannot reach some of the states."""


class HasDensity(Protocol):
    def density(self, time: float, states: Array) -> Array:
        """Return the density of the state at that time, up to a constant factor."""


class HasLognormalLaw(Protocol):
    def lognormal(self, start: float, end: float) -> Lognormal:
        """Return the distribution of the prices' growth between two times, or one near it."""


class HasFactorFeatures(Protocol):
    def factor_features(self, factors: Array) -> Array:
        """Return the coordinates beyond the prices, in a form that suits a regression."""


class SubSteps(Protocol):
    def substeps(self, dt: float) -> int:
        """Count the sub-steps in a step. A model that offers this can take steps of any length."""


class SuitsMaturity(Protocol):
    def for_maturity(self, maturity: float) -> Model:
        """Return the model as it should be simulated for a contract of this length."""


def check_prices(name: str, prices: Array) -> None:
    """Refuse prices that are impossible in a model whose prices are positive."""
    lowest = prices.min(initial=np.inf)
    if lowest <= 0:
        raise ValueError(f"{name} must have prices above 0, got {lowest:g}")


class Discounts(Protocol):
    def path_discount(self, states: Array, t: float) -> Array:
        """Return each path's discount factor from time t to 0, given its state then.

        It replaces discounting at `rate`. The state must hold all that it needs, such as the
        bank account.
        """


class HasEvents(Protocol):
    def event_times(self) -> Iterable[TimeLike]:
        """Return the times of any jumps or changes, such as dividends, knots and payments."""


def declared_events(part: object) -> list[TimeLike]:
    """Gather a part's own `event_times`, and those of the curves and other parts that it holds."""
    found = [part]
    for value in getattr(part, "__dict__", {}).values():
        found += value if isinstance(value, list | tuple) else [value]
    times: list[Any] = []
    for holder in found:
        if declaring := offered(holder, HasEvents, inherited=True):
            times += declaring.event_times()
        elif isinstance(stated := getattr(holder, "event_times", None), Iterable | float):
            times += listed(stated)
    return times


class FollowsCalendar(Protocol):
    def on_calendar(self, today: date | None) -> Model:
        """Return the model that a payoff receives, which counts dates and tenors from `today`."""


class HasMeanPrice(Protocol):
    def mean_price(self, t: float) -> Array | float:
        """Return the mean of each price at time t, as seen from time 0."""


Payoff = Callable[..., Array]
"""From prices (n, assets), and if it asks for them the date and its `memory`, to values (n,)."""


class Remembers(Protocol):
    """A payoff with memory. It may list its `fixings`, which are the exercise dates otherwise."""

    initial_memory: ArrayLike | Callable[[Array], ArrayLike]

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        """Return the memory, of shape (n, columns), after the fixing at time t."""


class CanEnd(Protocol):
    def alive(self, memory: Array) -> Mask:
        """Return False where the contract has ended and pays nothing more."""


class PaysDirectly(Protocol):
    def pay(self, prices: Array) -> Array:
        """Return the payoff for a float array of prices, of shape (n, assets)."""


class HasWeights(Protocol):
    def weights(self, prices: Array) -> Array:
        """Return roughly how much each asset moves the value, in the shape of `prices`."""


class HasQuickMean(Protocol):
    def mean_over(self, prices: Array, growth: Floats) -> Array:
        """Return the mean payoff when prices grow by each column of `growth` (assets, draws)."""


class Switching(Protocol):
    """A contract whose holder has a level, and may move it on each date. Prices do not respond.

    It may also set `pays_by_change = True`, if a reward depends on the levels only through their
    difference; and `end`, the lowest and the highest level at which the holder may finish.
    """

    def levels(self, dates: Array) -> tuple[ArrayLike, float]:
        """Return all the levels over these dates in increasing order, and the initial level."""

    def moves(self, levels: Array, t: float) -> ArrayLike:
        """Return the levels (n, moves) that a column of levels (n, 1) can reach at time t.

        NaN, or a number beyond the lowest or the highest level, marks a move that is not allowed.
        """

    def reward(self, prices: Array, t: float, level: float, new_level: float) -> ArrayLike:
        """Return what that move pays at each row of `prices`, which may be negative."""


class HasFinalValue(Protocol):
    def final_value(self, prices: Array, level: float) -> ArrayLike:
        """Return what the level is worth after the last date's move, at each row of `prices`."""


_NAMED = ("memory", "model")


def takes(payoff: Payoff, name: str) -> bool:
    """Whether the payoff asks for its `memory`, or for the `model`."""
    asked = [p for p in parameters(payoff)[1:] if p.name == name]
    return bool(asked) and (name == "memory" or asked[0].default is asked[0].empty)


def date_parameter(payoff: Payoff) -> inspect.Parameter | None:
    """Return the required parameter after the prices, if there is one."""
    required = [p for p in parameters(payoff)[1:] if p.default is p.empty and p.name not in _NAMED]
    if not required:
        return None
    return required[0]


def with_all_terms(payoff: Payoff) -> Callable[[Array, float, Array, object], ArrayLike]:
    """Wrap a payoff as a function of (prices, t, memory, model), whichever of them it asks for."""
    when = date_parameter(payoff)
    asked = [name for name in _NAMED if takes(payoff, name)]

    def call(prices: Array, t: float, memory: Array, model: object) -> ArrayLike:
        # Copies, because a function that sorts or scales its argument would change the paths.
        named = {name: memory.copy() if name == "memory" else model for name in asked}
        if when and when.kind is when.POSITIONAL_ONLY:
            return payoff(prices.copy(), float(t), **named)
        return payoff(prices.copy(), **named, **({when.name: float(t)} if when else {}))

    return call


def check_signature(payoff: Payoff, remembers: Remembers | None, can_end: bool) -> None:
    """Refuse a payoff that would receive something other than it seems to expect."""
    own = parameters(payoff)
    names = [p.name for p in own]
    required = [p.name for p in own[1:] if p.default is p.empty and p.name not in _NAMED]
    rule = (
        "a payoff takes prices, the date if it has a required second parameter, and a parameter "
        f"named `memory` if it also has initial_memory and remember; got ({', '.join(names)})"
    )
    misplaced = "memory" in names and (remembers is None or names[0] == "memory")
    unread = callable(getattr(payoff, "remember", None)) and "memory" not in names
    misnamed = unread and not all(map(names_a_time, required))
    if len(required) > 1 or misplaced or misnamed:
        raise TypeError(rule)
    if unread and not can_end:
        raise ValueError(f"the payoff never sees its memory: {rule}")
    if remembers and "memory" in [p.name for p in parameters(remembers.remember)][1:]:
        raise TypeError("remember takes (memory, prices, t), in that order")
    check_time_parameter("the payoff", [p for p in own[1:] if p.name not in _NAMED])
