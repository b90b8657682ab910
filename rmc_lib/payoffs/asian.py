"""Any payoff on the average of its fixings."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.payoffs.bound import BoundPayoff, MemoryBlock, PayoffContext, fixings_by
from rmc_lib.payoffs.wrapper import BoundWrapper, Wrapper
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, columns
from rmc_lib.support.frozen import assign
from rmc_lib.support.storable import stored


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Asian(Wrapper):
    """Pays `payoff` on each asset's average price.

    The memory is the averages, and then any window's fixings from the newest to the oldest.

    Parameters
    ----------
    payoff : callable
        Any payoff. It sees the averages in place of the prices.
    window : int, optional
        Average only this many of the latest fixings; by default all so far.
    fixings : list of times, optional
        When the prices are looked at; by default on the exercise dates. Time 0 counts if listed.
    past : array of shape (n,) or (n, assets), optional
        Fixings before today, oldest first.
    past_average : float or array of shape (assets,), optional
        In place of `past`, their average.
    past_count : int, optional
        With `past_average`, their number.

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

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window is not None:
            window = checks.count("window", self.window)
            checks.within_limit("window", window, checks.MAX_ASSETS, "shorten it")
            assign(self, window=window)
        summary = [self.past_average is not None, self.past_count is not None]
        if any(summary) and (self.past is not None or not all(summary)):
            raise ValueError("give past, or else both past_average and past_count")
        if self.past is not None:
            assign(self, past=checks.finite("past", self.past).copy())
        if all(summary):
            assign(self, past_average=checks.vector("past_average", self.past_average))
            assign(self, past_count=checks.count("past_count", self.past_count, 0))

    def bind(self, setting: PayoffContext) -> BoundPayoff:
        """The payoff as the solver sees it, in the `setting` that a `Problem` gives it."""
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
        raise ValueError("a moving average needs its earlier fixings one by one: give past")
    return np.resize(average, (1, n_assets)), asian.past_count


class _Averaging(BoundWrapper):
    def __init__(self, asian: Asian, context: PayoffContext) -> None:
        super().__init__(asian, context)
        self.n_assets = n = len(context.spot)
        self.window = asian.window or 0
        past, self.n_past = _past(asian, n)
        self.past = past[-self.window :]
        self.counts_dates |= asian.fixings is None and bool(self.window or self.n_past)
        if not self.n_past and not fixings_by(self.own_fixings, context.dates[0])[0]:
            raise ValueError(
                f"there is nothing to average on the first date, {context.dates[0]:g}: list a "
                "fixing by then, give a past, or start the dates later"
            )
        assets = [""] if n == 1 else [f" of asset {j + 1}" for j in range(n)]
        kinds = ["Average", *(f"Fixing {k + 1} from the end" for k in range(self.window))]
        names = tuple(kind + asset for kind in kinds for asset in assets)
        self.blocks = (*self.inner.blocks, MemoryBlock("average", self.first, names))

    def start(self, prices: Array) -> Array:
        average = self.past.mean(axis=0) if len(self.past) else prices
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
