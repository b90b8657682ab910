"""Averages and barriers around any payoff. Each adds its memory after that of the payoff inside."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Final

import numpy as np

from rmc_lib.simulator import payoff_adapter
from rmc_lib.simulator.payoff_adapter import Binds, BoundPayoff, PayoffContext, fixings_by
from rmc_lib.simulator.payoffs import highest
from rmc_lib.simulator.protocols import Payoff, declared_events
from rmc_lib.support import (
    Array,
    ArrayLike,
    Mask,
    Meant,
    assign,
    checks,
    offered,
    stored_as,
    unlisted,
)
from rmc_lib.support.arrays import columns
from rmc_lib.support.display import payoff_name
from rmc_lib.support.times import TimeLike, listed, moment

# The most prices that a moving average keeps, and the most places for them that stay empty.
_MOST_IN_WINDOW = 300
_MOST_IDLE = 50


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
        given = [(f.name, getattr(self, f.name)) for f in fields(self)[1:] if f.repr]
        shown = [f", {k}={checks.shown(v)}" for k, v in given if v is not None and v is not False]
        return f"{type(self).__name__}({payoff_name(self.payoff)}{''.join(shown)})"


class BoundWrapper(BoundPayoff):
    """Its memory is the `split` columns of `inner`, and then its own from coordinate `first`."""

    def __init__(self, wrapper: Wrapper, context: PayoffContext) -> None:
        self.inner = payoff_adapter.bind(wrapper.payoff, context)
        self.context = context
        self.core = self.inner.core
        self.sees_date = self.inner.sees_date
        self.can_end = self.inner.can_end
        self.has_rebate = self.inner.has_rebate
        self.counts_dates = self.inner.counts_dates
        self.convex = False
        self.own_fixings = context.fixings(wrapper.fixings)
        self.fixings = np.union1d(self.own_fixings, self.inner.fixings)
        inside = [*self.inner.events, *declared_events(wrapper.payoff)]
        self.events = [*inside, *(wrapper.fixings or ())]
        self.split = len(self.inner.names)
        self.first = context.offset + self.split

    @property
    def needs_spot(self) -> bool:
        return self.inner.needs_spot

    def check_spot(self, prices: Array) -> None:
        self.inner.check_spot(prices)

    def whole_memory(self, memory: Array, own: Array, seen: Array, t: float) -> Array:
        """The memory after time t, from the wrapper's `own` and the prices `seen` inside it."""
        if not self.split:
            return own
        return np.hstack([self.inner.remember(memory[:, : self.split], seen, t), own])

    def rebates(self, memory: Array, since: float, t: float) -> list[tuple[Array, Array]]:
        return self.inner.rebates(memory[:, : self.split], since, t)

    def alive(self, memory: Array) -> Mask:
        return self.inner.alive(memory[:, : self.split])


@stored_as("Asian")
@dataclass(frozen=True, eq=False, repr=False)
class Asian(Wrapper):
    """An Asian option, which pays `payoff` on each asset's average price.

    The memory that it adds to the state consists of the averages, followed by the fixings of any
    window from the newest to the oldest.

    Parameters
    ----------
    payoff : callable
        The payoff to apply, which receives the averages in place of the prices.
    window : int, optional
        The number of recent fixings in a moving average. By default all the fixings so far are
        averaged.
    fixings : list of times, optional
        The times at which the prices are observed; by default the exercise dates. Time 0 counts
        only if it is listed.
    past : array of shape (n,) or (n, assets), optional
        The prices that were fixed before today, with the oldest first.
    past_average : float or array of shape (assets,), optional
        The average of the earlier fixings, which you can give in place of `past`.
    past_count : int, optional
        The number of fixings in `past_average`.
    meant : str, optional
        Pass "window" to allow a very long window, which makes the fit slow.

    Examples
    --------
    >>> rmc.Problem(rmc.GBM(100, 0.05, 0.2), rmc.Asian(rmc.Call(100)), 1, 12).coordinates
    ('Asset price', 'Average')
    """

    window: int | None = None
    _: KW_ONLY
    past: ArrayLike | None = None
    past_average: ArrayLike | None = None
    past_count: int | None = None
    meant: Meant = unlisted(())

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.field(self, "window", checks.count)
        checks.field(self, "window", checks.within_limit, checks.MAX_ASSETS, "shorten it")
        summary = [self.past_average is not None, self.past_count is not None]
        if any(summary) and (self.past is not None or not all(summary)):
            raise ValueError("give past, or else both past_average and past_count")
        if self.past is not None:
            assign(self, past=checks.finite("past", self.past).copy())
        checks.field(self, "past_average", checks.vector)
        checks.field(self, "past_count", checks.count, 0)

    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """Return this payoff in the solver's form, for the `setting` of a `Problem`."""
        return _Averaging(self, setting)


def _past(asian: Asian, n_assets: int) -> tuple[Array, int]:
    """Rows whose mean is that of the earlier fixings, and how many fixings they stand for."""
    if asian.past is not None:
        past = checks.points("past", asian.past, n_assets)
        return past, len(past)
    if not asian.past_count:
        return np.empty((0, n_assets)), 0
    average = np.asarray(asian.past_average)
    if len(average) not in (1, n_assets):
        raise ValueError(f"past_average must be one number or {n_assets}, got {average}")
    if min(asian.window or 0, asian.past_count) > 1:
        raise ValueError(
            "a moving average needs its earlier fixings one by one: give past, and not past_average"
        )
    return np.resize(average, (1, n_assets)), asian.past_count


def _check_window(asian: Asian, n_fixings: int, n_assets: int) -> None:
    """Each fixing in the window is a coordinate of the state, and a fit slows down with them."""
    if asian.window is None or checks.is_meant(asian, "window"):
        return
    if (asian.window - n_fixings) * n_assets > _MOST_IDLE:
        raise ValueError(
            f"window is {asian.window}, but there are only {n_fixings} fixings: it counts fixings, "
            "and not days. To average them all, leave it out"
        )
    if asian.window * n_assets > _MOST_IN_WINDOW:
        raise ValueError(
            f"a window of {asian.window} puts {asian.window * n_assets} prices into the state, and "
            f"beyond {_MOST_IN_WINDOW} a fit takes minutes: average fewer fixings, or add "
            "meant='window'"
        )


class _Averaging(BoundWrapper):
    def __init__(self, asian: Asian, context: PayoffContext) -> None:
        super().__init__(asian, context)
        self.n_assets = n = len(context.spot)
        self.window = asian.window or 0
        past, self.n_past = _past(asian, n)
        self.past = past[-self.window :]
        _check_window(asian, self.n_past + len(self.own_fixings), n)
        self.counts_dates |= asian.fixings is None and bool(self.window or self.n_past)
        if not self.n_past and not fixings_by(self.own_fixings, context.dates[0])[0]:
            raise ValueError(
                f"there is nothing to average on the first date, {context.dates[0]:g}: list a "
                "fixing by then, give earlier ones as `past`, or start the dates later"
            )
        if n == 1:
            assets = [""]
        else:
            assets = [f" of asset {j + 1}" for j in range(n)]
        kinds = ["Average", *(f"Fixing {k + 1} from the end" for k in range(self.window))]
        names = tuple(kind + asset for kind in kinds for asset in assets)
        self.blocks = (*self.inner.blocks, payoff_adapter.MemoryBlock("average", self.first, names))

    def check_spot(self, prices: Array) -> None:
        self.inner.check_spot(self.past.mean(axis=0) if len(self.past) else prices)

    def start(self, prices: Array) -> Array:
        if len(self.past):
            average = self.past.mean(axis=0)
        else:
            average = prices
        lags = np.tile(average, (self.window, 1))
        lags[: len(self.past)] = self.past[::-1][: self.window]
        return np.concatenate([self.inner.start(average), average, lags.ravel()])

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        n = self.n_assets
        own = memory[:, self.split :]
        count, is_fixing = fixings_by(self.own_fixings, t)
        count += self.n_past
        if is_fixing and self.window:
            lags = np.hstack([prices, own[:, n:-n]])
            used = min(count, self.window)
            total = np.einsum("ikj->ij", lags.reshape(len(own), self.window, n)[:, :used])
            own = np.hstack([total / used, lags])
        elif is_fixing:
            own = (own * (count - 1) + prices) / count
        return self.whole_memory(memory, own, columns(own, 0, n), t)

    def pay(self, prices: Array, t: float, memory: Array) -> Array:
        averages = columns(memory, self.split, self.split + self.n_assets)
        return self.inner.pay(averages, t, memory[:, : self.split])


@dataclass(frozen=True, eq=False, repr=False)
class _Barrier(Wrapper):
    above: float | Sequence[float] | None = None
    below: float | Sequence[float] | None = None
    _: KW_ONLY
    hit: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.above is None and self.below is None:
            raise ValueError(f"{type(self).__name__} needs a barrier: give above, below or both")
        for name in ("above", "below"):
            level = getattr(self, name)
            if level is not None:
                levels = checks.vector(name, level)
                assign(self, **{name: levels if np.ndim(level) else float(levels[0])})
        checks.field(self, "hit", checks.flag)


@stored_as("KnockOut")
@dataclass(frozen=True, eq=False, repr=False)
class KnockOut(_Barrier):
    """A knock-out option, which pays `payoff` until a barrier is hit and ends the contract.

    It adds a flag to the state, which is 1 once the barrier has been hit.

    Parameters
    ----------
    payoff : callable
        The payoff to which the barrier applies.
    above, below : float or array of shape (assets,), optional
        The barrier levels. The barrier is hit when a fixing finds any asset at or beyond one of
        them.
    fixings : list of times, optional
        The times at which the prices are observed; by default the exercise dates. Time 0 counts
        only if it is listed.
    hit : bool, optional
        Whether the barrier has been hit already. You must state this if the spot is at or beyond
        it.
    rebate : float, optional
        The amount that is paid when the barrier is hit. With a rebate, the state also records the
        time of the hit.
    """

    _: KW_ONLY
    rebate: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.field(self, "rebate", checks.number, 0)

    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """Return this payoff in the solver's form, for the `setting` of a `Problem`."""
        if self.rebate:
            return _Rebating(self, setting)
        return _Knocking(self, setting, ends=True)


@stored_as("KnockIn")
class KnockIn(_Barrier):
    """A knock-in option, which pays nothing until a barrier is hit, and `payoff` from then on.

    It adds a flag to the state, which is 1 once the barrier has been hit.

    Parameters
    ----------
    payoff : callable
        The payoff to which the barrier applies.
    above, below : float or array of shape (assets,), optional
        The barrier levels. The barrier is hit when a fixing finds any asset at or beyond one of
        them.
    fixings : list of times, optional
        The times at which the prices are observed; by default the exercise dates. Time 0 counts
        only if it is listed.
    hit : bool, optional
        Whether the barrier has been hit already. You must state this if the spot is at or beyond
        it.
    """

    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """Return this payoff in the solver's form, for the `setting` of a `Problem`."""
        return _Knocking(self, setting, ends=False)


class _Knocking(BoundWrapper):
    """Keeps 1 once the barrier is hit, which `ends` the contract or else begins it."""

    def __init__(self, barrier: _Barrier, context: PayoffContext, ends: bool) -> None:
        super().__init__(barrier, context)
        self.ends = ends
        self.hit = barrier.hit
        self.delivery = self.inner.delivery
        self.can_end = self.can_end or ends
        self.convex = not ends and not context.signed and self.inner.convex
        sides = {1.0: barrier.above, -1.0: barrier.below}
        self.barriers = {
            side: np.array(level) for side, level in sides.items() if level is not None
        }
        if any(level.size not in (1, len(context.spot)) for level in self.barriers.values()):
            raise ValueError(f"a barrier must be one number or {len(context.spot)}, got {barrier}")
        if len(self.barriers) == 2 and np.any(self.barriers[-1] >= self.barriers[1]):
            raise ValueError(
                "below must be less than above, or every price would hit the barrier: got "
                f"{barrier}"
            )
        kind: Final = "knock-out" if ends else "knock-in"
        block = payoff_adapter.MemoryBlock(kind, self.first, ("Barrier hit",), tuple(self.barriers))
        self.blocks = (*self.inner.blocks, block)

    def _beyond(self, prices: Array) -> Mask:
        """The rows in which some price is at or beyond a barrier."""
        beyond = np.zeros(len(prices), dtype=bool)
        for side, level in self.barriers.items():
            if level.ndim:
                gap = highest(prices - level, side)
            else:
                gap = highest(prices, side) - level
            beyond |= side * gap >= 0
        return beyond

    def check_spot(self, prices: Array) -> None:
        super().check_spot(prices)
        fixed_today = fixings_by(self.own_fixings, 0.0)[1]
        if self.hit is None and not fixed_today and self._beyond(np.array([prices]))[0]:
            flag = "knocked_out" if self.ends else "knocked_in"
            raise ValueError(
                f"the spot, {checks.shown(prices)}, is at or beyond the barrier. State hit=True if "
                f"a fixing has found it there, and hit=False if none has yet; in a file, `{flag}`"
            )

    def start(self, prices: Array) -> Array:
        return np.append(self.inner.start(prices), bool(self.hit))

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        hit = memory[:, self.split]
        if fixings_by(self.own_fixings, t)[1]:
            hit = np.maximum(hit, self._beyond(prices))
        return self.whole_memory(memory, hit[:, None], prices, t)

    def alive(self, memory: Array) -> Mask:
        alive = super().alive(memory)
        if self.ends:
            return alive & (memory[:, self.split] == 0)
        return alive

    def pay(self, prices: Array, t: float, memory: Array) -> Array:
        if self.ends:
            paying = memory[:, self.split] == 0
        else:
            paying = memory[:, self.split] != 0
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
