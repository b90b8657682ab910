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
    """The estimated duality gap, with what is needed to judge its error.

    About `noise` of the gap comes from the inner paths, and measuring it took `steps` simulations.
    `largest` is what the outer path with the largest gap adds to it, and `typical` is what a
    typical path with a gap would add.
    """

    noise: float = 0.0
    largest: float = 0.0
    typical: float = 0.0
    steps: int = 0

    @staticmethod
    def of(gaps: Array, n: int, typical: float = 0.0, steps: int = 0) -> "Gap":
        """Estimate the gap from those of the `n` outer paths that may have one.

        Each has a row with its gap from all of its inner paths, and from either half of them. A gap
        that has not been seen is taken to be at least `typical`.
        """
        mean = gaps[:, 0].sum() / n
        variance = max(np.sum(gaps[:, 0] ** 2) / n - mean**2, 0) / (n - 1)
        # The noise's share falls at least as the root of the inner paths.
        noise = (gaps[:, 1:].sum() / (2 * n) - mean) / (math.sqrt(2) - 1)
        noise = float(np.clip(noise, 0, mean))
        largest = float(gaps[:, 0].max(initial=0))
        return Gap(float(mean), math.sqrt(variance), noise, largest / n, typical / n, steps)

    @property
    def unseen(self) -> float:
        """The amount that one more outer path with a large gap would add."""
        # The fewer the gaps that count, the more the largest of them understates the next.
        if self.value:
            per_gap_seen = (self.stderr / self.value) ** 2
        else:
            per_gap_seen = 0
        return max(self.largest * (1 + _FEW_GAPS * per_gap_seen), self.typical)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return Fay and Feuer's (1997) gamma interval, for a sum of rare and unequal events."""
        low, high = super().interval(level)
        mean = self.value + self.unseen
        variance = self.stderr**2 + self.unseen**2
        if mean > 0 and variance > 0:
            high = float(special.gammaincinv(mean**2 / variance, (1 + level) / 2)) * variance / mean
        return max(low, 0.0), high


@dataclass(frozen=True, eq=False, repr=False)
class UpperBound(Estimate):
    """The dual upper bound on the true price, which `Policy.upper_bound` returns.

    Its `value` is the policy's price `lower` plus the duality `gap`. `interval()` brackets the true
    price.
    """

    lower: Estimate
    gap: Gap

    @staticmethod
    def of(lower: Estimate, gap: Gap) -> "UpperBound":
        """Build the bound as the sum of two independent estimates."""
        return UpperBound(lower.value + gap.value, math.hypot(lower.stderr, gap.stderr), lower, gap)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval for the true price.

        It runs from the lower end of the price's interval to the upper end of this bound's.
        """
        low, high = self.lower.interval(level)
        above = self.gap.interval(level)[1] - self.gap.value
        return low, self.value + math.hypot(high - self.lower.value, above)

    @property
    def parts(self) -> dict[str, float]:
        """The parts of the 95% interval's width, each under the argument that would narrow it."""
        gap = self.gap
        return {
            "effort": gap.value - gap.noise,
            "n_inner": gap.noise,
            "n_outer": gap.interval()[1] - gap.value,
            "n_paths": np.ptp(self.lower.interval()),
        }

    @property
    def cause(self) -> str:
        """A description of the largest part of that width, and of how to narrow it."""
        largest = max(self.parts, key=self.parts.__getitem__)
        return f"most of its width comes from {_CAUSES[largest]}"

    @property
    def width(self) -> float:
        """The width of the 95% interval, in money."""
        return float(np.ptp(self.interval()))

    @property
    def relative_width(self) -> float:
        """The width of the 95% interval, as a share of the price."""
        return self.width / max(abs(self.lower.value), 1e-300)

    def __repr__(self) -> str:
        low, high = self.interval()
        width = self.relative_width
        if width > _WIDE:
            cause = f", {width:.2%} wide; {self.cause}"
        else:
            cause = ""
        return f"UpperBound({self}; 95% interval for the true price [{low:.6g}, {high:.6g}]{cause})"
