"""Any payoff behind one interface, bound to a contract's dates."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from rmc_lib.problem.calendar import SAME_TIME, schedule
from rmc_lib.problem.features import Carry, Features, Within
from rmc_lib.problem.payoffs import Payoff
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Mask
from rmc_lib.support.parts import claim, parameters


@dataclass(frozen=True, eq=False)
class Setting:
    """What a payoff is bound to. Its memory begins at coordinate `offset` of the state."""

    dates: Array
    today: date | None
    spot: Array
    offset: int
    must_stop: bool

    def fixings(self, given: Any) -> Array:
        """Checked times, by default the exercise dates. One that meets a date is put onto it."""
        if given is None:
            return self.dates
        times = schedule("fixings", given, self.today, "state it as the contract's past")
        checks.within_limit("the number of fixings", len(times), checks.MAX_FIXINGS, "use fewer")
        if times[-1] > self.dates[-1] + SAME_TIME:
            raise ValueError(
                f"fixings must end by the last date, {self.dates[-1]:g}, got {times[-1]:g}"
            )
        nearest = self.dates[
            self.dates.searchsorted(times - SAME_TIME).clip(0, len(self.dates) - 1)
        ]
        return np.where(np.abs(nearest - times) <= SAME_TIME, nearest, times)


def fixings_by(fixings: Array, t: float) -> tuple[int, bool]:
    """How many fixings there are up to time t, and whether t is one."""
    count = int(fixings.searchsorted(t + SAME_TIME))
    return count, count > 0 and fixings[count - 1] > t - SAME_TIME


class Terms:
    """A payoff as the solver sees it. A wrapper subclasses this, around the terms of its payoff.

    The memory has a column for each of `names`, and changes only on `fixings`.
    """

    def __init__(self, payoff: Payoff, setting: Setting) -> None:
        checks.offers("payoff", payoff, "__call__")
        self.payoff, self.setting = payoff, setting
        self.core: Any = payoff
        self.weights = (
            getattr(payoff, "weights", None) if callable(claim(payoff, "weights")) else None
        )
        self._remembers = hasattr(payoff, "remember") and hasattr(payoff, "initial_memory")
        asked = parameters(payoff)[1:]
        self._wants_memory = self._remembers and any(p.name == "memory" for p in asked)
        required = [p for p in asked if p.default is p.empty and p.name != "memory"]
        if len(required) > 1 or (any(p.name == "memory" for p in asked) and not self._remembers):
            raise TypeError(
                "a payoff takes prices, the date if it has a required second parameter, and "
                "`memory` if it also has initial_memory and remember; "
                f"got ({', '.join(p.name for p in parameters(payoff))})"
            )
        self._date = required[0] if required else None
        self.timed = bool(required)
        self.mortal = self._remembers and hasattr(payoff, "alive")
        self._quick = claim(payoff, "unchecked", False) and getattr(payoff, "pay", None)
        self.fixings: Array = np.empty(0)
        self.names: tuple[str, ...] = ()
        if self._remembers:
            self.fixings = setting.fixings(getattr(payoff, "fixings", None))
            self.names = tuple(f"Memory {j + 1}" for j in range(len(self.start(setting.spot))))

    def start(self, prices: Array) -> Array:
        """The memory before any fixing, given the prices at time 0."""
        if not self._remembers:
            return np.empty(0)
        first = self.core.initial_memory
        return checks.vector("initial_memory", first(prices.copy()) if callable(first) else first)

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        """The memory after time t. The arguments stay as they are."""
        if not fixings_by(self.fixings, t)[1]:
            return memory
        new = np.asarray(self.core.remember(memory.copy(), prices.copy(), t))
        new = checks.finite("payoff.remember(...)", new.astype(float) if new.dtype == bool else new)
        if new.shape != memory.shape and (*new.shape, 1) != memory.shape:
            raise ValueError(f"payoff.remember must return shape {memory.shape}, got {new.shape}")
        return new.reshape(memory.shape)

    def alive(self, memory: Array) -> Mask:
        """False where the contract has ended and pays nothing more."""
        if not self.mortal:
            return np.ones(len(memory), dtype=bool)
        alive = np.asarray(self.core.alive(memory.copy()), dtype=bool)
        if alive.size != len(memory):
            raise ValueError(f"payoff.alive must return shape ({len(memory)},), got {alive.shape}")
        return alive.ravel()

    def pay(self, prices: Array, t: float, memory: Array) -> Array:
        """The payoff, which is floored at zero unless the holder must stop."""
        if self._quick:
            return self._quick(prices)
        if not len(prices):
            return np.empty(0)
        # Copies, because a function that sorts or scales its argument would change the paths.
        given: list[Any] = [prices.copy()]
        named: dict[str, Any] = {"memory": memory.copy()} if self._wants_memory else {}
        if self._date and self._date.kind is self._date.POSITIONAL_ONLY:
            given.append(float(t))
        elif self._date:
            named[self._date.name] = float(t)
        values = np.asarray(self.payoff(*given, **named), dtype=float)
        if values.shape != (len(prices),):
            raise ValueError(
                f"payoff must map prices of shape {prices.shape} to shape ({len(prices)},), "
                f"got {values.shape}"
            )
        if not np.isfinite(values).all():
            row = np.flatnonzero(~np.isfinite(values))[0]
            raise ValueError(f"payoff returned {values[row]} at prices {checks.shown(prices[row])}")
        values = values * self.alive(memory) if self.mortal else values
        return values if self.setting.must_stop else np.maximum(values, 0.0)

    @cached_property
    def convex(self) -> bool:
        """Whether the next date's payoff, with today's memory, is a convex lower bound of it."""
        if self._remembers or not claim(self.payoff, "convex", False):
            return False
        spot, rng = self.setting.spot, np.random.default_rng(0)
        a, b = spot * np.exp(rng.normal(size=(2, 500, len(spot))) * rng.uniform(0, 1, (500, 1)))
        for t in self.setting.dates[[0, -1]]:
            left, middle, right = (self.pay(x, t, x[:, :0]) for x in (a, (a + b) / 2, b))
            if (2 * middle > left + right + 1e-9 * (np.abs(middle) + np.abs(spot).max())).any():
                raise ValueError(f"the payoff says that it is convex, but on date {t:g} it is not")
        return True

    def extras(self, coarse: Features) -> list[Features]:
        """Features of the memory, given `coarse` ones of the prices."""
        if not self.names or getattr(self.core, "features", None):
            return []
        first = self.setting.offset
        return [Within(first, first + min(len(self.names), 6)), *[Carry()][: len(self.names) > 1]]

    @property
    def core_width(self) -> int:
        """The columns of memory that the innermost payoff keeps."""
        return len(self.names)


def bind(payoff: Payoff, setting: Setting) -> Terms:
    """A payoff's terms. One that offers `bind` makes its own."""
    checks.offers("payoff", payoff)
    own = claim(payoff, "bind")
    return own(setting) if own else Terms(payoff, setting)
