"""The paper's stochastic volatility model (section 6.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.simulator.built_in import SubSteppedModel, decay_time
from rmc_lib.support import Array, Meant, checks, compiled, simd, stored_as, unlisted
from rmc_lib.support.curves import CurveLike


@compiled
def _ou_steps(
    states: Array, draws: Array, constants: tuple[float, ...], out: Array, shocks: Array
) -> None:
    """The log vol's exact sub-steps, and then the log price, which is normal given them.

    Over a sub-step with the shock z, the price's correlated move is b z + c z^2, less the log of
    the mean of its exponential. The term in z^2 is Milstein's, and with the corrections to b it
    makes the bias fall as the square of the step.
    """
    h, corr, level, decay, scale = constants
    loading = corr * math.sqrt(h)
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
        squares = shared = total = simd.filled(draws, 0.0)
        product = simd.filled(draws, 1.0)  # Of the factors 1 - 2 c, whose log is taken once.
        for k in range(n):
            if count == width:
                z = simd.load(draws, k * size + first)
            else:
                for i in range(count):
                    work[i] = draws[k, first + i]
                z = simd.load(work, 0)
            squares = squares + vol * vol
            drift = (level - y) * (1 - decay)
            c = simd.smaller(simd.larger(vol * (loading * scale / 2), -0.25), 0.25)
            factor = 1.0 - 2.0 * c
            slope = loading * vol * ((1 + scale * scale / 4) + drift * 0.5 + c)
            b = slope * factor
            shared = shared + (b + c * z) * z - b * slope * 0.5
            product = product * factor
            total = total + z
            y = y + drift + scale * z
            vol = simd.exp(y)
        own = (1 - corr * corr) * h * (squares + (vol * vol - opening * opening) * 0.5)
        simd.store(work, 0, shared - own * 0.5)
        simd.store(work, width, simd.sqrt(own))
        simd.store(work, 2 * width, y)
        simd.store(work, 3 * width, total * (1 / math.sqrt(n)))
        simd.store(work, 4 * width, simd.smaller(simd.larger(product, 1e-300), 1e300))
        for i in range(count):
            row = first + i
            out[row, 0] = work[i] + work[width + i] * draws[n, row]
            out[row, 0] += math.log(work[4 * width + i]) / 2
            out[row, 1] = work[2 * width + i]
            shocks[row, 0] = draws[n, row]
            shocks[row, 1] = work[3 * width + i]


@stored_as("ExpOUVol")
@dataclass(frozen=True)
class ExpOUVol(SubSteppedModel):
    """The paper's model of stochastic volatility (eq. 6.1).

    The state is the price S and the log volatility Y, which is an Ornstein-Uhlenbeck process::

        dS = (rate - dividend) S dt + exp(Y) S dW,
        dY = mean_reversion (mean_level - Y) dt + vol_of_vol dB.

    Y is simulated exactly, and the discounted price is an exact martingale.

    Parameters
    ----------
    spot : float
        The price at time 0.
    log_vol : float
        The log volatility Y at time 0.
    rate : float or Curve
        The continuously compounded interest rate, as an annual fraction.
    mean_reversion : float
        The annual speed of mean reversion of the log volatility.
    mean_level : float
        The level to which Y reverts.
    vol_of_vol : float
        The annual volatility of the log volatility.
    corr : float
        The correlation between the Brownian motions W and B.
    step : float, optional
        The longest sub-step, in years. By default it is so short that Y moves by about 0.1 in one
        sub-step, and that the contract's life has at least 20.
    dividend : float or Curve, default 0
        The dividend yield, as an annual fraction.
    meant : str or list of str, optional
        Names of parameters whose unusually large values are intended, and are not percentages.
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
    meant: Meant = unlisted(())

    def __post_init__(self) -> None:
        self._check()
        checks.field(self, "log_vol", checks.number)
        checks.field(self, "mean_level", checks.number)
        if self.log_vol > math.log(3) and not checks.is_meant(self, "log_vol"):
            raise ValueError(
                f"log_vol is the log of a vol, and {self.log_vol:g} puts that above 300%. For a "
                f"vol of 20% write {math.log(0.2):.3f}. If it is right, add meant='log_vol'"
            )

    @property
    def start(self) -> Array:
        return np.array([self.spot, self.log_vol])

    coordinates = ("Asset price", "Log volatility")

    def _default_step(self, maturity: float) -> float:
        return 0.01 / max(self.vol_of_vol**2, self.mean_reversion / 2, 0.5)

    def _move(self, states: Array, draws: Array, h: float, out: Array, shocks: Array) -> None:
        scale = self.vol_of_vol * math.sqrt(decay_time(h, 2 * self.mean_reversion))
        constants = h, self.corr, self.mean_level, math.exp(-self.mean_reversion * h), scale
        _ou_steps(states, draws, constants, out, shocks)
