"""What averages and barriers share: each adds its memory after that of the payoff inside."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields

import numpy as np

from rmc_lib.payoffs.bound import Binds, BoundPayoff, PayoffContext, bind
from rmc_lib.payoffs.protocols import Payoff
from rmc_lib.support import checks
from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import Array, Mask
from rmc_lib.support.calendar import TimeLike, listed, moment
from rmc_lib.support.frozen import assign


def payoff_name(payoff: object) -> str:
    """A payoff as a contract's description shows it."""
    plain = type(payoff).__repr__ is object.__repr__
    return getattr(payoff, "__name__", None) or (type(payoff).__name__ if plain else repr(payoff))


@dataclass(frozen=True, eq=False, repr=False)
class Wrapper:
    """A `payoff`, and the `fixings` on which the wrapper looks at the prices."""

    payoff: Payoff | Binds
    _: KW_ONLY
    fixings: Iterable[TimeLike] | None = None

    def __post_init__(self) -> None:
        checks.offers("payoff", self.payoff, "bind" if offered(self.payoff, Binds) else "__call__")
        if self.fixings is not None:
            assign(self, fixings=tuple(moment("fixings", t) for t in listed(self.fixings)))

    def __repr__(self) -> str:
        given = [(f.name, getattr(self, f.name)) for f in fields(self)[1:]]
        shown = [f", {k}={checks.shown(v)}" for k, v in given if v is not None and v is not False]
        return f"{type(self).__name__}({payoff_name(self.payoff)}{''.join(shown)})"


class BoundWrapper(BoundPayoff):
    """Its memory is the `split` columns of `inner`, and then its own from coordinate `first`."""

    def __init__(self, wrapper: Wrapper, context: PayoffContext) -> None:
        self.inner = bind(wrapper.payoff, context)
        self.context = context
        self.core = self.inner.core
        self.sees_date = self.inner.sees_date
        self.can_end = self.inner.can_end
        self.has_rebate = self.inner.has_rebate
        self.counts_dates = self.inner.counts_dates
        self.convex = False
        self.own_fixings = context.fixings(wrapper.fixings)
        self.fixings = np.union1d(self.own_fixings, self.inner.fixings)
        self.split = len(self.inner.names)
        self.first = context.offset + self.split

    @property
    def needs_spot(self) -> bool:
        return self.inner.needs_spot

    def whole_memory(self, memory: Array, own: Array, seen: Array, t: float) -> Array:
        """The memory after time t, from the wrapper's `own` and the prices `seen` inside it."""
        if not self.split:
            return own
        return np.hstack([self.inner.remember(memory[:, : self.split], seen, t), own])

    def rebates(self, memory: Array, since: float, t: float) -> list[tuple[Array, Array]]:
        return self.inner.rebates(memory[:, : self.split], since, t)

    def alive(self, memory: Array) -> Mask:
        return self.inner.alive(memory[:, : self.split])
