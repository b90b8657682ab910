"""The regions that space-filling designs cover."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Mask
from rmc_lib.support.frozen import assign


@dataclass(frozen=True, eq=False)
class Box:
    """A region of states for a space-filling design.

    Parameters
    ----------
    low, high : float or array of shape (dim,)
        The corners.
    keep : callable, optional
        Cuts the box down: maps states of shape (n, dim) to a mask of shape (n,).
    """

    low: ArrayLike
    high: ArrayLike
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
        """Map `unit`, points (n, dim) of the unit cube, into the box, less any that it rejects."""
        low, high = np.asarray(self.low), np.asarray(self.high)
        if max(len(low), len(high)) not in (1, unit.shape[1]):
            raise ValueError(
                f"the box from {checks.shown(self.low)} to {checks.shown(self.high)} does not "
                f"match a state of {unit.shape[1]} coordinates"
            )
        states = low + unit * (high - low)
        return states if self.keep is None else states[self.keep(states)]


@dataclass(frozen=True)
class MeanAtMost:
    """A `keep` for `Box` that cuts it to a triangle, such as a basket put's money.

    Parameters
    ----------
    level : float
        States whose average coordinate is at most this are kept.
    """

    level: float

    def __call__(self, states: Array) -> Mask:
        return states.mean(axis=1) <= self.level * (1 + 1e-12)
