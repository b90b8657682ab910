"""An interval for the true price, and runs that grow until it is narrow enough or say why not."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from rmc_lib.support import Array, checks
from rmc_lib.support.estimate import Estimate

# An interval that is wider than this share of the price names its cause.
_WIDE = 0.005
_FEW_GAPS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Gap(Estimate):
    """A duality gap. About `noise` of it comes from the inner paths, and `unseen` is what one more
    outer path with a large gap would add."""

    noise: float = 0.0
    unseen: float = 0.0

    @staticmethod
    def of(gaps: Array, n: int, typical: float = 0.0) -> "Gap":
        """From the rows of `n` outer paths that may have a gap, each with all its inner paths and
        with either half of them. A gap that has not been seen is taken to be at least `typical`."""
        mean = gaps[:, 0].sum() / n
        variance = max(np.sum(gaps[:, 0] ** 2) / n - mean**2, 0) / (n - 1)
        # The noise's share falls at least as the root of the inner paths.
        noise = (gaps[:, 1:].sum() / (2 * n) - mean) / (math.sqrt(2) - 1)
        # The fewer the gaps that count, the more the largest of them understates the next.
        n_seen = gaps[:, 0].sum() ** 2 / np.sum(gaps[:, 0] ** 2) if mean > 0 else 1
        unseen = float(max(gaps[:, 0].max(initial=0) * (1 + _FEW_GAPS / n_seen), typical) / n)
        return Gap(float(mean), math.sqrt(variance), float(np.clip(noise, 0, mean)), unseen)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Fay and Feuer's (1997) gamma interval for a sum of rare events of unequal size."""
        low, high = super().interval(level)
        mean, variance = self.value + self.unseen, self.stderr**2 + self.unseen**2
        if mean > 0 and variance > 0:
            high = float(special.gammaincinv(mean**2 / variance, (1 + level) / 2)) * variance / mean
        return max(low, 0.0), high


@dataclass(frozen=True, eq=False, repr=False)
class UpperBound(Estimate):
    """A dual bound: the policy's price `lower` plus the duality `gap`."""

    lower: Estimate
    gap: Gap

    @staticmethod
    def of(lower: Estimate, gap: Gap) -> "UpperBound":
        """The sum of two independent estimates."""
        return UpperBound(lower.value + gap.value, math.hypot(lower.stderr, gap.stderr), lower, gap)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """An interval for the true price, from the lower bound's low end to this one's high end."""
        low, high = self.lower.interval(level)
        above = self.gap.interval(level)[1] - self.gap.value
        return low, self.value + math.hypot(high - self.lower.value, above)

    @property
    def cause(self) -> str:
        """What makes up most of the 95% interval's width, and the remedy."""
        gap = self.gap
        parts = {
            "the policy: solve with more effort": gap.value - gap.noise,
            "the inner noise: raise n_inner": gap.noise,
            "the outer paths: raise n_outer": gap.interval()[1] - gap.value,
            "the pricing paths: raise n_paths": np.ptp(self.lower.interval()),
        }
        return f"most of its width comes from {max(parts, key=parts.__getitem__)}"

    @property
    def relative_width(self) -> float:
        """The 95% interval's width, as a share of the price."""
        return float(np.ptp(self.interval()) / max(abs(self.lower.value), 1e-300))

    def __repr__(self) -> str:
        low, high = self.interval()
        cause = f"; {self.cause}" if self.relative_width > _WIDE else ""
        return f"UpperBound({self}; 95% interval for the true price [{low:.6g}, {high:.6g}]{cause})"


_MOST_GROWTH = 30
_MOST_INNER = 32_000
# The inner paths grow, at most twice, while their noise is these shares of the gap and the price.
_NOISE_OF_GAP = 0.25
_NOISE_OF_PRICE = 5e-4


class _Growing:
    """An estimate that can be run again, larger, until a deadline."""

    def __init__(self, run: Callable[[int], Estimate], n: int, deadline: float) -> None:
        self.run = run
        self.deadline = deadline
        self.again(n)

    def again(self, n: int) -> None:
        began = time.perf_counter()
        self.n = n
        self.estimate = self.run(n)
        self.seconds = time.perf_counter() - began

    def reach(self, stderr: float) -> str | None:
        """None once the error is that low, or else what stands in the way."""
        while self.estimate.stderr > stderr:
            factor = 1.1 * min(self.estimate.stderr / stderr, 1e100) ** 2
            left = self.deadline - time.perf_counter()
            need = f"it would take about {self.n * factor:.1e} paths"
            if self.n * factor > checks.MAX_PRICING_PATHS:
                return f"{need}, above the limit of {checks.MAX_PRICING_PATHS:,}"
            # A short run's time is mostly overhead, so it is no guide to a long one's.
            if self.seconds * factor > left and self.seconds > min(0.5, left / _MOST_GROWTH):
                return f"{need} and {self.seconds * factor:,.0f} s: raise max_seconds"
            self.again(math.ceil(self.n * min(factor, _MOST_GROWTH)))
        return None


def _deadline(max_seconds: float) -> float:
    return time.perf_counter() + checks.positive("max_seconds", max_seconds)


def price_within(
    run: Callable[[int], Estimate], n: int, stderr: float, max_seconds: float
) -> Estimate:
    """`run` on `n` paths or more, with at most that standard error."""
    price = _Growing(run, n, _deadline(max_seconds))
    if reason := price.reach(stderr):
        checks.warn(f"the standard error is {price.estimate.stderr:.2g}, not {stderr:g}: {reason}")
    return price.estimate


def bound_within(
    price: Callable[[int], Estimate],
    gap: Callable[[int, int], Gap],
    sizes: tuple[int, int, int],
    width: float,
    max_seconds: float,
) -> UpperBound:
    """Bounds whose 95% interval is that narrow, from `sizes` of pricing, outer and inner paths."""
    n_paths, n_outer, n_inner = sizes
    deadline = _deadline(max_seconds)
    lower = _Growing(price, n_paths, deadline)
    above = _Growing(lambda n: gap(n, n_inner), n_outer, deadline)
    reason = None
    inner_helps = True
    while True:
        bound = UpperBound.of(lower.estimate, cast(Gap, above.estimate))
        low, high = bound.interval()
        size = above.estimate.value
        if high - low <= width:
            return bound
        if reason:
            checks.warn(f"the interval is {high - low:.2g} wide, not {width:g}: {reason}")
            return bound
        affordable = time.perf_counter() + 5 * above.seconds < deadline and n_inner < _MOST_INNER
        if size > 0.5 * width and inner_helps and affordable:
            n_inner *= 4
            above.again(above.n)
            inner_helps = above.estimate.value < 0.8 * size
        elif size < width:
            # The price's error counts at both ends, and the gap's at one.
            error = (width - size) / (1.96 * 2.7)
            reason = above.reach(1.3 * error) or lower.reach(error)
            skewed = cast(Gap, above.estimate).interval()[1] - above.estimate.value > 2.6 * error
            if skewed and not reason and time.perf_counter() + 3 * above.seconds > deadline:
                reason = "few outer paths show a gap, and more of them need more max_seconds"
            elif skewed and not reason:
                above.again(3 * above.n)
        elif inner_helps:
            reason = f"the duality gap is {bound.gap}, and more inner paths need more max_seconds"
        else:
            reason = f"the duality gap of this policy is {bound.gap}: solve with more effort"


def quiet_bound(
    price: Estimate, gap: Callable[[int, int], Gap], n_outer: int, n_inner: int
) -> UpperBound:
    """The bound, with more inner paths on fewer outer ones until their noise matters little."""
    found = gap(n_outer, n_inner)
    for _ in range(2):
        if found.noise <= max(_NOISE_OF_GAP * found.value, _NOISE_OF_PRICE * abs(price.value)):
            break
        n_inner *= 4
        n_outer = max(n_outer // 2, 2)
        found = gap(n_outer, n_inner)
    bound = UpperBound.of(price, found)
    if bound.relative_width > 2 * _WIDE:
        checks.warn(
            f"the 95% interval is {bound.relative_width:.1%} of the price, and {bound.cause}"
        )
    return bound
