"""The regions that space-filling designs cover."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Mask, assign


@dataclass(frozen=True, eq=False)
class Box:
    """The states between `low` and `high`, which are numbers or one per coordinate.

    `keep` cuts the box down: it maps states of shape (n, dim) to a mask of shape (n,).
    """

    low: Any
    high: Any
    keep: Callable[[Array], Mask] | None = None

    def __post_init__(self) -> None:
        low, high = checks.vector("low", self.low), checks.vector("high", self.high)
        if len({len(low), len(high)} - {1}) > 1 or (low >= high).any():
            raise ValueError(
                "low and high must have one length, with low below high; "
                f"got {checks.shown(low)} and {checks.shown(high)}"
            )
        assign(self, low=low, high=high)

    def accept(self, unit: Array) -> Array:
        """Map points of the unit cube into the box, and drop those that `keep` rejects."""
        if max(len(self.low), len(self.high)) not in (1, unit.shape[1]):
            raise ValueError(
                f"the box from {checks.shown(self.low)} to {checks.shown(self.high)} does not "
                f"match a state of {unit.shape[1]} coordinates"
            )
        states = self.low + unit * (self.high - self.low)
        return states if self.keep is None else states[self.keep(states)]


@dataclass(frozen=True)
class MeanAtMost:
    """Keeps the states whose average is at most `level`, the edge included."""

    level: float

    def __call__(self, states: Array) -> Mask:
        return states.mean(axis=1) <= self.level * (1 + 1e-12)
