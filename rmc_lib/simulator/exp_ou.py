"""The paper's stochastic volatility model (section 6.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.simulator.built_in import SubSteppedModel, decay_time
from rmc_lib.support import Array, checks, compiled, simd, stored
from rmc_lib.support.curves import CurveLike


@compiled
def _ou_steps(
    states: Array, draws: Array, constants: tuple[float, ...], out: Array, shocks: Array
) -> None:
    """The log vol's exact sub-steps, and then the log price, which is normal given them."""
    h, corr, level, decay, scale = constants
    width = simd.DOUBLES
    n = draws.shape[0] - 1
    size = draws.shape[1]
    work = simd.scratch(draws, 5)
    for first in range(0, size, width):
        count = width if first + width <= size else size - first
        for i in range(width):
            work[i] = states[first + i, 1] if i < count else 0.0
        y = simd.load(work, 0)
        opening = vol = simd.exp(y)
        squares = leverage = total = simd.filled(draws, 0.0)
        for k in range(n):
            if count == width:
                z = simd.load(draws, k * size + first)
            else:
                for i in range(count):
                    work[i] = draws[k, first + i]
                z = simd.load(work, 0)
            squares = squares + vol * vol
            leverage = leverage + vol * z
            total = total + z
            y = level + (y - level) * decay + scale * z
            vol = simd.exp(y)
        own = (1 - corr * corr) * h * (squares + (vol * vol - opening * opening) * 0.5)
        shared = corr * math.sqrt(h) * leverage - corr * corr * h / 2 * squares
        simd.store(work, 0, shared - own * 0.5)
        simd.store(work, width, simd.sqrt(own))
        simd.store(work, 2 * width, y)
        simd.store(work, 3 * width, total * (1 / math.sqrt(n)))
        for i in range(count):
            row = first + i
            out[row, 0] = work[i] + work[width + i] * draws[n, row]
            out[row, 1] = work[2 * width + i]
            shocks[row, 0] = draws[n, row]
            shocks[row, 1] = work[3 * width + i]


@stored
@dataclass(frozen=True)
class ExpOUVol(SubSteppedModel):
    """The paper's volatility model (eq. 6.1), with state (S, Y) and volatility exp(Y):

        dS = (rate - dividend) S dt + exp(Y) S dW,
        dY = mean_reversion (mean_level - Y) dt + vol_of_vol dB.

    Y moves exactly, and the discounted price is an exact martingale.

    Parameters
    ----------
    spot : float
        The price at time 0.
    log_vol : float
        Y at time 0.
    rate : float or Curve
        The continuously compounded interest rate, as a fraction a year.
    mean_reversion : float
        The speed at which the second coordinate reverts, a year.
    mean_level : float
        The level to which Y reverts.
    vol_of_vol : float
        The volatility of the second coordinate, a year.
    corr : float
        The correlation of dW and dB.
    step : float, optional
        The longest sub-step, in years. By default Y moves by about 0.1 in one,
        and a contract's life has at least 20.
    dividend : float or Curve, default 0
        The dividend yield, as a fraction a year.
    """

    spot: float
    log_vol: float
    rate: CurveLike
    mean_reversion: float
    mean_level: float
    vol_of_vol: float
    corr: float
    step: float | None = None
    dividend: CurveLike = 0.0

    def __post_init__(self) -> None:
        self._check()
        checks.field(self, "log_vol", checks.number)
        checks.field(self, "mean_level", checks.number)

    @property
    def start(self) -> Array:
        return np.array([self.spot, self.log_vol])

    coordinates = ("Asset price", "Log volatility")

    def _default_step(self) -> float:
        return 0.01 / max(self.vol_of_vol**2, self.mean_reversion / 5, 0.5)

    def _move(self, states: Array, draws: Array, h: float, out: Array, shocks: Array) -> None:
        scale = self.vol_of_vol * math.sqrt(decay_time(h, 2 * self.mean_reversion))
        constants = h, self.corr, self.mean_level, math.exp(-self.mean_reversion * h), scale
        _ou_steps(states, draws, constants, out, shocks)
