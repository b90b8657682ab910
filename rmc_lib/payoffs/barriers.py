"""Barriers around any payoff."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from rmc_lib.payoffs.bound import BoundPayoff, MemoryBlock, PayoffContext, fixings_by
from rmc_lib.payoffs.strike import highest
from rmc_lib.payoffs.wrapper import BoundWrapper, Wrapper
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Mask
from rmc_lib.support.frozen import assign
from rmc_lib.support.storable import stored


@dataclass(frozen=True, eq=False, repr=False)
class _Barrier(Wrapper):
    above: float | Sequence[float] | None = None
    below: float | Sequence[float] | None = None
    _: KW_ONLY
    hit: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.above is None and self.below is None:
            raise ValueError(f"{type(self).__name__} needs a barrier: give above, below or both")
        for name in ("above", "below"):
            level = getattr(self, name)
            if level is not None:
                levels = checks.vector(name, level)
                assign(self, **{name: levels if np.ndim(level) else float(levels[0])})
        assign(self, hit=checks.flag("hit", self.hit))


@stored
@dataclass(frozen=True, eq=False, repr=False)
class KnockOut(_Barrier):
    """Pays `payoff` until a barrier is hit, which ends the contract.

    The memory is 1 once the barrier has been hit.

    Parameters
    ----------
    payoff : callable
        Any payoff.
    above, below : float or array of shape (assets,), optional
        The barrier is hit when a fixing finds any asset at or beyond one of these prices.
    fixings : list of times, optional
        When the prices are looked at; by default on the exercise dates. Time 0 counts if listed.
    hit : bool, default False
        Whether it has been hit already.
    rebate : float, optional
        Money that is paid when the barrier is hit. The memory then holds that time too.
    """

    _: KW_ONLY
    rebate: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rebate is not None:
            assign(self, rebate=checks.number("rebate", self.rebate, 0))

    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """The payoff as the solver sees it, in the `setting` that a `Problem` gives it."""
        return _Rebating(self, setting) if self.rebate else _Knocking(self, setting, ends=True)


@stored
class KnockIn(_Barrier):
    """Pays nothing until a barrier is hit, and `payoff` from then on.

    The memory is 1 once the barrier has been hit.

    Parameters
    ----------
    payoff : callable
        Any payoff.
    above, below : float or array of shape (assets,), optional
        The barrier is hit when a fixing finds any asset at or beyond one of these prices.
    fixings : list of times, optional
        When the prices are looked at; by default on the exercise dates. Time 0 counts if listed.
    hit : bool, default False
        Whether it has been hit already.
    """

    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """The payoff as the solver sees it, in the `setting` that a `Problem` gives it."""
        return _Knocking(self, setting, ends=False)


class _Knocking(BoundWrapper):
    """Keeps 1 once the barrier is hit, which `ends` the contract or else begins it."""

    def __init__(self, barrier: _Barrier, context: PayoffContext, ends: bool) -> None:
        super().__init__(barrier, context)
        self.ends = ends
        self.hit = barrier.hit
        self.can_end = self.can_end or ends
        self.convex = not ends and not context.signed and self.inner.convex
        sides = {1.0: barrier.above, -1.0: barrier.below}
        self.levels = {side: np.array(level) for side, level in sides.items() if level is not None}
        if any(level.size not in (1, len(context.spot)) for level in self.levels.values()):
            raise ValueError(f"a barrier must be one number or {len(context.spot)}, got {barrier}")
        if len(self.levels) == 2 and np.any(self.levels[-1] >= self.levels[1]):
            raise ValueError(f"below must be less than above, or every price hits: got {barrier}")
        block = MemoryBlock("knock-in", self.first, ("Barrier hit",), tuple(self.levels))
        self.blocks = (*self.inner.blocks, block._replace(kind="knock-out") if ends else block)

    def start(self, prices: Array) -> Array:
        return np.append(self.inner.start(prices), self.hit)

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        hit = memory[:, self.split]
        if fixings_by(self.own_fixings, t)[1]:
            for side, level in self.levels.items():
                past = (
                    highest(prices - level, side) if level.ndim else highest(prices, side) - level
                )
                hit = np.maximum(hit, side * past >= 0)
        return self.whole_memory(memory, hit[:, None], prices, t)

    def alive(self, memory: Array) -> Mask:
        alive = super().alive(memory)
        return alive & (memory[:, self.split] == 0) if self.ends else alive

    def pay(self, prices: Array, t: float, memory: Array) -> Array:
        paying = memory[:, self.split] == 0 if self.ends else memory[:, self.split] != 0
        return np.where(paying, self.inner.pay(prices, t, memory[:, : self.split]), 0.0)


class _Rebating(_Knocking):
    """A knock-out that also keeps when it was hit: -1 if that was never, or before today."""

    def __init__(self, barrier: KnockOut, context: PayoffContext) -> None:
        super().__init__(barrier, context, ends=True)
        self.rebate = barrier.rebate
        self.has_rebate = True
        *inner, own = self.blocks
        self.blocks = (*inner, own._replace(names=("Barrier hit", "Time of the hit")))

    def start(self, prices: Array) -> Array:
        return np.append(super().start(prices), -1.0)

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        after = super().remember(memory, prices, t)
        just_hit = after[:, -1] > memory[:, self.split]
        return np.column_stack([after, np.where(just_hit, t, memory[:, -1])])

    def rebates(self, memory: Array, since: float, t: float) -> list[tuple[Array, Array]]:
        when = memory[:, -1]
        due = (when >= 0) & (since < when) & (when <= t)
        return [*super().rebates(memory, since, t), (np.where(due, self.rebate or 0.0, 0.0), when)]
