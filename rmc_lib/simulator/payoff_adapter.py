"""Any payoff behind one interface, bound to a contract's dates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal, NamedTuple, Protocol, cast

import numpy as np

from rmc_lib.simulator import protocols
from rmc_lib.simulator.protocols import Payoff
from rmc_lib.support import Array, ArrayLike, Mask, checks
from rmc_lib.support.abilities import declares, offered
from rmc_lib.support.times import SAME_TIME, TimeLike, schedule


@dataclass(frozen=True, eq=False)
class PayoffContext:
    """What a payoff is bound to. Its memory begins at coordinate `offset` of the state."""

    dates: Array
    today: date | None
    spot: Array
    offset: int
    signed: bool
    """Whether a negative payoff stands as it is, and is not floored at zero."""
    model: object = None
    passed: Sequence[TimeLike] = ()
    """The exercise dates that were stated, but lie before today."""

    def fixings(self, given: object) -> Array:
        """Check the times, which default to the exercise dates. One near a date moves onto it."""
        remedy = "leave it out, and state what it showed by `past` or `hit`, or in the memory"
        if given is None and self.passed:
            raise ValueError(f"the date {self.passed[0]} is past, and was also a fixing: {remedy}")
        if given is None:
            return self.dates
        times = schedule("fixings", given, self.today, remedy)
        checks.within_limit("the number of fixings", len(times), checks.MAX_FIXINGS, "use fewer")
        last = self.dates[-1]
        if times[-1] > last + SAME_TIME:
            raise ValueError(f"fixings must end by the last date, {last:g}, got {times[-1]:g}")
        nearest = self.dates.take(self.dates.searchsorted(times - SAME_TIME), mode="clip")
        return np.where(np.abs(nearest - times) <= SAME_TIME, nearest, times)


def fixings_by(fixings: Array, t: float) -> tuple[int, bool]:
    """Count the fixings up to time t, and say whether t is one of them."""
    count = int(fixings.searchsorted(t + SAME_TIME))
    return count, count > 0 and fixings[count - 1] > t - SAME_TIME


class MemoryBlock(NamedTuple):
    """What the coordinates from `first` on remember, with a name for each.

    An "average" has one column an asset, and as many again for each fixing in its window. A
    barrier has one, or two with a rebate, and lies on the `sides` 1 (above) or -1 (below).
    """

    kind: Literal["own", "average", "knock-in", "knock-out"]
    first: int
    names: tuple[str, ...]
    sides: tuple[float, ...] = ()


class Delivery(Protocol):
    """What an exercise leaves the holder with, such as a swap."""

    def times(self, exercise: float) -> Array:
        """Return when the first period begins and when each ends, for an exercise at that time."""

    def value(self, prices: Array, t: float, times: Array, at_reset: Array) -> Array:
        """The value at time t of its later payments. Its period began at the prices `at_reset`."""


class BoundPayoff:
    """A payoff that has been bound to the dates and the model of a problem.

    This is the form in which the solver uses a payoff. One that wraps another, as an average or a
    barrier does, subclasses it.

    `core` is the innermost payoff. The memory is divided into `blocks`, and it changes on the
    `fixings`.

    Parameters
    ----------
    payoff : callable
        The payoff to bind, which may be any that `Problem` takes.
    context : PayoffContext
        The `setting` that a payoff's own `bind` method receives. It holds the dates, the spot and
        the model.
    """

    role = "payoff"
    """The name by which an error message refers to this payoff."""
    events: Sequence[TimeLike] = ()
    """The events that the payoff declares, and any fixings that it lists apart from the dates."""
    has_rebate = False
    counts_dates = False
    """Whether its terms change with the number of dates, as a window of default fixings does."""
    delivery: Delivery | None = None
    """What an exercise delivers, if that is not cash."""

    def __init__(self, payoff: Payoff, context: PayoffContext) -> None:
        checks.offers("payoff", payoff, "__call__")
        self.core = payoff
        self.context = context
        remembers = offered(payoff, protocols.Remembers, inherited=True)
        self._remembers = None
        if hasattr(payoff, "initial_memory"):
            self._remembers = remembers
        self._ends = offered(self._remembers, protocols.CanEnd, inherited=True)
        unchecked = declares(payoff, "unchecked")
        self._direct = None
        if unchecked:
            self._direct = offered(payoff, protocols.PaysDirectly)
        protocols.check_signature(payoff, self._remembers, self._ends is not None)
        self._call = protocols.with_all_terms(payoff)
        self.sees_date = protocols.date_parameter(payoff) is not None
        self.can_end = self._ends is not None
        self.events = protocols.declared_events(payoff)
        self.fixings: Array = np.empty(0)
        self.blocks: tuple[MemoryBlock, ...] = ()
        if self._remembers:
            listed = getattr(payoff, "fixings", None)
            self.fixings = context.fixings(listed)
            self.events = [*self.events, *([] if listed is None else self.fixings)]
            names = tuple(f"Memory {j + 1}" for j in range(len(self.start(context.spot))))
            self.blocks = (MemoryBlock("own", context.offset, names),)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column of the memory."""
        return tuple(name for block in self.blocks for name in block.names)

    @property
    def needs_spot(self) -> bool:
        """Whether the memory depends on the prices at time 0."""
        spot = self.context.spot
        return not np.array_equal(self.start(spot), self.start(1.1 * spot + 0.1))

    def check_spot(self, prices: Array) -> None:
        """Refuse prices at time 0 for which the initial memory would be ambiguous."""

    def start(self, prices: Array) -> Array:
        """Return the memory before any fixing, given the prices at time 0."""
        if not self._remembers:
            return np.empty(0)
        first = self._remembers.initial_memory
        return checks.vector("initial_memory", first(prices.copy()) if callable(first) else first)

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        """Return the memory after time t, without changing the arguments."""
        if not self._remembers or not fixings_by(self.fixings, t)[1]:
            return memory
        new = np.asarray(self._remembers.remember(memory.copy(), prices.copy(), t))
        new = checks.finite("payoff.remember(...)", new.astype(float) if new.dtype == bool else new)
        if new.shape != memory.shape and (*new.shape, 1) != memory.shape:
            raise ValueError(f"payoff.remember must return shape {memory.shape}, got {new.shape}")
        return new.reshape(memory.shape)

    def alive(self, memory: Array) -> Mask:
        """Return False for each path on which the contract has ended and pays nothing more."""
        if not self._ends:
            return np.ones(len(memory), dtype=bool)
        alive = np.asarray(self._ends.alive(memory.copy()), dtype=bool)
        if alive.size != len(memory):
            raise ValueError(f"payoff.alive must return shape ({len(memory)},), got {alive.shape}")
        return alive.ravel()

    def rebates(self, memory: Array, since: float, t: float) -> list[tuple[Array, Array]]:
        """Return the amounts and times of any rebates that fall due after `since` and by t."""
        return []

    def pay(self, prices: Array, t: float, memory: Array) -> Array:
        """Return the payoff, which is floored at zero unless the context is `signed`."""
        if self._direct:
            return self._direct.pay(prices)
        if not len(prices):
            return np.empty(0)
        returned = self._call(prices, t, memory, self.context.model)
        values = checked_values(self.role, returned, prices)
        if self.can_end:
            values = np.where(self.alive(memory), values, 0.0)
        if self.context.signed:
            return values
        return np.maximum(values, 0.0)

    @cached_property
    def convex(self) -> bool:
        """Whether the payoff has no memory, declares itself convex, and passes a test of that."""
        if self._remembers or not declares(self.core, "convex"):
            return False
        spot = self.context.spot
        rng = np.random.default_rng(0)
        a, b = spot * np.exp(rng.normal(size=(2, 500, len(spot))) * rng.uniform(0, 1, (500, 1)))
        for t in self.context.dates[[0, -1]]:
            left, middle, right = (self.pay(x, t, x[:, :0]) for x in (a, (a + b) / 2, b))
            if (2 * middle > left + right + 1e-9 * (np.abs(middle) + np.abs(spot).max())).any():
                raise ValueError(f"the payoff says that it is convex, but on date {t:g} it is not")
        return True


def checked_values(name: str, returned: ArrayLike, prices: Array) -> Array:
    """Return what a user's function gave for `prices`, if that is one finite number a row."""
    values = np.asarray(returned, dtype=float)
    if values.shape != (len(prices),):
        raise ValueError(
            f"{name} must map prices of shape {prices.shape} to shape ({len(prices)},), "
            f"got {values.shape}"
        )
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values))[0]
        raise ValueError(f"{name} returned {values[row]} at prices {checks.shown(prices[row])}")
    return values


class Binds(Protocol):
    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """Return the payoff in the solver's form, for that context."""


def bind(payoff: Payoff | Binds, context: PayoffContext) -> BoundPayoff:
    """Bind a payoff to a contract's context. One that offers `bind` does that itself."""
    checks.offers("payoff", payoff)
    own = offered(payoff, Binds)
    if own:
        return own.bind(context)
    return BoundPayoff(cast(Payoff, payoff), context)
