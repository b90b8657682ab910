"""An interval for the true price, and what makes it as wide as it is."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rmc_lib.support import Array, Estimate

# An interval that is wider than this share of the price names its cause.
_WIDE = 0.002
_FEW_GAPS = 3
_CAUSES = {
    "effort": "the policy: solve with more effort",
    "n_inner": "the inner noise: raise n_inner",
    "n_outer": "the outer paths: raise n_outer",
    "n_paths": "the pricing paths: raise n_paths",
}


@dataclass(frozen=True, eq=False, repr=False)
class Gap(Estimate):
    """A duality gap. About `noise` of it comes from the inner paths. It took that many `steps`.

    The outer path with the `largest` gap adds that much to it, and a `typical` one would add that.
    """

    noise: float = 0.0
    largest: float = 0.0
    typical: float = 0.0
    steps: int = 0

    @staticmethod
    def of(gaps: Array, n: int, typical: float = 0.0, steps: int = 0) -> "Gap":
        """From the rows of `n` outer paths that may have a gap, each with all its inner paths and
        with either half of them. A gap that has not been seen is taken to be at least `typical`."""
        mean = gaps[:, 0].sum() / n
        variance = max(np.sum(gaps[:, 0] ** 2) / n - mean**2, 0) / (n - 1)
        # The noise's share falls at least as the root of the inner paths.
        noise = (gaps[:, 1:].sum() / (2 * n) - mean) / (math.sqrt(2) - 1)
        noise = float(np.clip(noise, 0, mean))
        largest = float(gaps[:, 0].max(initial=0))
        return Gap(float(mean), math.sqrt(variance), noise, largest / n, typical / n, steps)

    @property
    def unseen(self) -> float:
        """What one more outer path with a large gap would add."""
        # The fewer the gaps that count, the more the largest of them understates the next.
        if self.value:
            per_gap_seen = (self.stderr / self.value) ** 2
        else:
            per_gap_seen = 0
        return max(self.largest * (1 + _FEW_GAPS * per_gap_seen), self.typical)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Fay and Feuer's (1997) gamma interval for a sum of rare events of unequal size."""
        low, high = super().interval(level)
        mean = self.value + self.unseen
        variance = self.stderr**2 + self.unseen**2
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
    def parts(self) -> dict[str, float]:
        """What the 95% interval's width is made of, by the argument that narrows each part."""
        gap = self.gap
        return {
            "effort": gap.value - gap.noise,
            "n_inner": gap.noise,
            "n_outer": gap.interval()[1] - gap.value,
            "n_paths": np.ptp(self.lower.interval()),
        }

    @property
    def cause(self) -> str:
        """What makes up most of that width, and the remedy."""
        largest = max(self.parts, key=self.parts.__getitem__)
        return f"most of its width comes from {_CAUSES[largest]}"

    @property
    def width(self) -> float:
        """Of the 95% interval, in money."""
        return float(np.ptp(self.interval()))

    @property
    def relative_width(self) -> float:
        """The 95% interval's width, as a share of the price."""
        return self.width / max(abs(self.lower.value), 1e-300)

    def __repr__(self) -> str:
        low, high = self.interval()
        width = self.relative_width
        if width > _WIDE:
            cause = f", {width:.2%} wide; {self.cause}"
        else:
            cause = ""
        return f"UpperBound({self}; 95% interval for the true price [{low:.6g}, {high:.6g}]{cause})"
