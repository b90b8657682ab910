"""The lot in which a contract's volumes are counted."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, Indices

# A lot that must round the volumes gives at most this many levels, if it can.
_ROUNDED_LEVELS = 400
SLACK = 1e-9
"""In lots, what rounding in floating point may cost."""


def _common_lot(volumes: Array) -> float:
    """The largest lot that divides them all, or 0."""
    unit = volumes.max()
    fractions = [Fraction(v / unit).limit_denominator(10**5) for v in volumes.tolist()]
    if not np.allclose(np.array(fractions, dtype=float) * unit, volumes, rtol=1e-11, atol=0):
        return 0.0
    return unit / math.lcm(*(fraction.denominator for fraction in fractions))


def choose_lot(volumes: ArrayLike, span: float, exact: float = 0.0) -> float:
    """A lot that divides all the volumes, if `span` then has few enough levels.

    Otherwise, with a warning, it is the one that rounds them least and divides the volume `exact`.
    """
    amounts = np.unique(np.append(volumes, exact))
    amounts = amounts[amounts > SLACK * span]
    if not len(amounts):
        return span or 1.0
    lot = _common_lot(amounts) if len(amounts) < 50 else 0.0
    if lot * (checks.MAX_LEVELS - 1) >= span:
        return lot
    typical = amounts[0] if len(amounts) < 50 else np.quantile(amounts, 0.25)
    remedy = (
        f"the volume {typical:g} is too small beside {span:g}, so use fewer dates with larger moves"
    )
    needed = checks.within_limit(
        "the number of levels", math.ceil(span / typical) + 1, checks.MAX_LEVELS, remedy
    )
    counts = np.arange(1, min(max(_ROUNDED_LEVELS, 4 * needed), checks.MAX_LEVELS))
    sample = amounts[:: max(len(amounts) // 50, 1)]
    lots = np.divide.outer([exact] if exact else sample, counts).ravel()
    lots = lots[lots * counts[-1] >= span]
    if not len(lots):
        raise ValueError(f"the volume {exact:g} is too small beside {span:g}: round it")
    losses = 1 - np.floor(sample / lots[:, None] + SLACK) * lots[:, None] / sample
    best = int(losses.mean(axis=1).argmin())
    checks.warn(
        f"the volumes are rounded to lots of {lots[best]:.6g}, within their limits. That changes "
        f"them by up to {losses[best].max():.2%}, and lowers the value: state rounder ones"
    )
    return float(lots[best])


def whole_lots(volume: ArrayLike, levels: Array) -> Indices:
    """How many of the lots between two levels fit into a volume, up to all of them."""
    return np.minimum(np.floor(np.divide(volume, lot_of(levels)) + SLACK), len(levels)).astype(int)


def lot_of(levels: Array) -> float:
    """The distance between two levels."""
    return float(np.ptp(levels) / (len(levels) - 1)) if len(levels) > 1 else 1.0
