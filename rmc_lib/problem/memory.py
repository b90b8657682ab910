"""Averages and barriers around any payoff.

Each adds its memory to the state, after that of the payoff inside. Fixings are the exercise dates
unless `fixings` lists others, and time 0 counts only if it is listed.
"""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from rmc_lib.problem.calendar import listed, moment
from rmc_lib.problem.features import Carry, Features, Lead, Ordered, Within
from rmc_lib.problem.payoffs import Payoff, highest
from rmc_lib.problem.terms import Setting, Terms, bind, fixings_by
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Mask, assign, columns
from rmc_lib.support.parts import stored


def payoff_name(payoff: object) -> str:
    """A payoff as a contract's description shows it."""
    plain = type(payoff).__repr__ is object.__repr__
    return getattr(payoff, "__name__", None) or (type(payoff).__name__ if plain else repr(payoff))


@dataclass(frozen=True, eq=False, repr=False)
class _Wrapper:
    payoff: Payoff
    _: KW_ONLY
    fixings: Any = None

    def __post_init__(self) -> None:
        checks.offers("payoff", self.payoff, "bind" if hasattr(self.payoff, "bind") else "__call__")
        if self.fixings is not None:
            assign(self, fixings=tuple(moment("fixings", t) for t in listed(self.fixings)))

    def __repr__(self) -> str:
        given = [(f.name, getattr(self, f.name)) for f in fields(self)[1:]]
        shown = [f", {k}={checks.shown(v)}" for k, v in given if v is not None and v is not False]
        return f"{type(self).__name__}({payoff_name(self.payoff)}{''.join(shown)})"


class _Around(Terms):
    """Terms whose memory is that of `inner`, and then their own."""

    def __init__(self, wrapper: _Wrapper, setting: Setting) -> None:
        self.inner = inner = bind(wrapper.payoff, setting)
        self.setting, self.core, self.weights = setting, inner.core, inner.weights
        self.timed, self.mortal, self.convex = inner.timed, inner.mortal, False
        self.own_fixings = setting.fixings(wrapper.fixings)
        self.fixings = np.union1d(self.own_fixings, inner.fixings)
        self.split, self.n_assets = len(inner.names), len(setting.spot)
        self.first = setting.offset + self.split

    @property
    def core_width(self) -> int:
        return self.inner.core_width

    def _remembered(self, memory: Array, own: Array, seen: Array, t: float) -> Array:
        """The whole memory, from this wrapper's and the prices that the inner payoff sees."""
        if not self.split:
            return own
        return np.hstack([self.inner.remember(memory[:, : self.split], seen, t), own])

    def alive(self, memory: Array) -> Mask:
        return self.inner.alive(memory[:, : self.split])


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Asian(_Wrapper):
    """Pays `payoff` on each asset's average over the fixings so far, or over the last `window`.

    `past` lists earlier fixings, oldest first, with a row for each if there are several assets.
    Or give their number, `past_count`, and their `past_average`.
    """

    window: int | None = None
    _: KW_ONLY
    past: Any = None
    past_average: Any = None
    past_count: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window is not None:
            window = checks.count("window", self.window)
            assign(
                self, window=checks.within_limit("window", window, checks.MAX_ASSETS, "shorten it")
            )
        summary = [self.past_average is not None, self.past_count is not None]
        if any(summary) and (self.past is not None or not all(summary)):
            raise ValueError("give past, or else both past_average and past_count")
        if self.past is not None:
            assign(self, past=checks.finite("past", self.past).copy())
        if all(summary):
            count = checks.count("past_count", self.past_count, 0)
            assign(self, past_average=checks.vector("past_average", self.past_average))
            assign(self, past_count=count)

    def bind(self, setting: Setting) -> Terms:
        return _Averaging(self, setting)


class _Averaging(_Around):
    """Keeps the averages and, for a window, its fixings from the newest to the oldest."""

    def __init__(self, asian: Asian, setting: Setting) -> None:
        super().__init__(asian, setting)
        n, self.window = self.n_assets, asian.window or 0
        if asian.past_average is None:
            past = checks.points("past", np.empty((0, n)) if asian.past is None else asian.past, n)
            self.n_past = len(past)
        elif len(asian.past_average) not in (1, n):
            raise ValueError(f"past_average must be one number or {n}, got {asian.past_average}")
        else:
            self.n_past = asian.past_count or 0
            if self.window and self.n_past > 1 and self.window > 1:
                raise ValueError("a moving average needs its earlier fixings one by one: give past")
            past = np.resize(asian.past_average, (min(self.n_past, 1), n))
        self.past = past[-self.window :]
        if not self.n_past and not fixings_by(self.own_fixings, setting.dates[0])[0]:
            raise ValueError(
                f"there is nothing to average on the first date, {setting.dates[0]:g}: list a "
                "fixing by then, give a past, or start the dates later"
            )
        assets = [""] if n == 1 else [f" of asset {j + 1}" for j in range(n)]
        kinds = ["Average", *(f"Fixing {k + 1} from the end" for k in range(self.window))]
        self.names = (*self.inner.names, *(kind + asset for kind in kinds for asset in assets))

    def start(self, prices: Array) -> Array:
        average = self.past.mean(axis=0) if len(self.past) else prices
        lags = np.tile(average, (self.window, 1))
        lags[: len(self.past)] = self.past[::-1][: self.window]
        return np.concatenate([self.inner.start(average), average, lags.ravel()])

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        n, own = self.n_assets, memory[:, self.split :]
        count, fixing = fixings_by(self.own_fixings, t)
        count += self.n_past
        if fixing and self.window:
            lags, used = np.hstack([prices, own[:, n:-n]]), min(count, self.window)
            total = np.einsum("ikj->ij", lags.reshape(len(own), self.window, n)[:, :used])
            own = np.hstack([total / used, lags])
        elif fixing:
            own = (own * (count - 1) + prices) / count
        return self._remembered(memory, own, columns(own, 0, n), t)

    def pay(self, prices: Array, t: float, memory: Array) -> Array:
        averages = columns(memory, self.split, self.split + self.n_assets)
        return self.inner.pay(averages, t, memory[:, : self.split])

    def extras(self, coarse: Features) -> list[Features]:
        n, first, window = self.n_assets, self.first, self.window
        own: list[Features] = [Lead(first, first + n)]
        if n == 2:
            own = [Within(first, first + n)]
        elif n > 2:
            own = [Within(first, first + n, coarse), Carry()]
        if window > 2:  # The older half is what the coming fixings will replace.
            own.append(Lead(first + n * (1 + window // 2), first + n * (1 + window)))
            own += [Carry()] if n <= 2 else []
        return [*self.inner.extras(coarse), *own]


@dataclass(frozen=True, eq=False, repr=False)
class _Barrier(_Wrapper):
    above: Any = None
    below: Any = None
    _: KW_ONLY
    hit: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.above is None and self.below is None:
            raise ValueError(f"{type(self).__name__} needs a barrier: give above, below or both")
        for name in ("above", "below"):
            if (level := getattr(self, name)) is not None:
                levels = checks.vector(name, level)
                assign(self, **{name: levels if np.ndim(level) else float(levels[0])})
        assign(self, hit=checks.flag("hit", self.hit))


@stored
class KnockOut(_Barrier):
    """`payoff`, until a fixing finds any asset at or `above` a level, or at or `below` one.

    A level is one number or one per asset. `hit` says that this has happened already.
    """

    def bind(self, setting: Setting) -> Terms:
        return _Knocking(self, setting, ends=True)


@stored
class KnockIn(_Barrier):
    """Nothing, until a fixing finds any asset at or `above` a level, or at or `below` one.

    A level is one number or one per asset. `hit` says that this has happened already.
    """

    def bind(self, setting: Setting) -> Terms:
        return _Knocking(self, setting, ends=False)


class _Knocking(_Around):
    """Keeps 1 once the barrier is hit, which `ends` the contract or else begins it."""

    def __init__(self, barrier: _Barrier, setting: Setting, ends: bool) -> None:
        super().__init__(barrier, setting)
        self.ends, self.hit, self.names = ends, barrier.hit, (*self.inner.names, "Barrier hit")
        self.mortal = self.mortal or ends
        self.convex = not ends and not setting.must_stop and self.inner.convex
        sides = ((1.0, barrier.above), (-1.0, barrier.below))
        self.sides = [(sign, level) for sign, level in sides if level is not None]
        if any(np.size(level) not in (1, self.n_assets) for _, level in self.sides):
            raise ValueError(f"a barrier must be one number or {self.n_assets}, got {barrier}")
        if len(self.sides) == 2 and np.any(barrier.below >= barrier.above):
            raise ValueError(f"below must be less than above, or every price hits: got {barrier}")

    def start(self, prices: Array) -> Array:
        return np.append(self.inner.start(prices), self.hit)

    def remember(self, memory: Array, prices: Array, t: float) -> Array:
        hit = memory[:, -1]
        for sign, level in self.sides if fixings_by(self.own_fixings, t)[1] else ():
            beyond = (
                highest(prices - level, sign) if np.ndim(level) else highest(prices, sign) - level
            )
            hit = np.maximum(hit, sign * beyond >= 0)
        return self._remembered(memory, hit[:, None], prices, t)

    def alive(self, memory: Array) -> Mask:
        alive = super().alive(memory)
        return alive & (memory[:, -1] == 0) if self.ends else alive

    def pay(self, prices: Array, t: float, memory: Array) -> Array:
        return self.inner.pay(prices, t, memory[:, :-1]) * ((memory[:, -1] == 0) == self.ends)

    def extras(self, coarse: Features) -> list[Features]:
        own: list[Features] = [] if self.ends else [Within(self.first, self.first + 1)]
        if self.n_assets > 1:
            nearest = [Ordered(1, sign < 0) for sign, _ in self.sides]
            own += [f for f in nearest if f.lowest != getattr(coarse, "lowest", None)]
        return [*self.inner.extras(coarse), *own]
