"""What the built-in models share."""

from __future__ import annotations

import copy
import math
from typing import Self

import numpy as np
from scipy import special

from rmc_lib.simulator.normals import normals
from rmc_lib.support import Array, ArrayLike, Generator, assign, blocks, checks, once_each
from rmc_lib.support.curves import CurveLike, average, has_curve, rate_or_yield, start_time


class BuiltInModel:
    """The base class of the built-in models, which documents `advance` for them all."""

    def advance(self, states: Array, dt: float, rng: Generator, t: float | None = None) -> Array:
        """Simulate one step from each of the given states.

        Parameters
        ----------
        states : ndarray of shape (n, dim)
            The current states, with a row for each path.
        dt : float
            The length of the step, in years.
        rng : numpy.random.Generator
            The generator from which the shocks are drawn.
        t : float, optional
            The time at which the step begins. Only a model with curves or cash dividends needs it.

        Returns
        -------
        ndarray of shape (n, dim)
            The states after the step.
        """
        raise NotImplementedError


def mean_growth(rate: CurveLike, dividend: CurveLike, t: float, dt: float) -> float:
    """Return the growth factor of one asset's mean price, over `dt` years from time t."""
    return math.exp((average(rate, t, t + dt) - average(dividend, t, t + dt)) * dt)


_CACHED_DRAWS = 50_000
# However short a contract is, its price needs the volatility to move within it.
_LEAST_SUBSTEPS = 20


class SubSteppedModel(BuiltInModel):
    """One asset and one volatility factor, which a subclass moves over sub-steps in `_move`.

    Given the factor's path, the log price is Gaussian. A whole step therefore needs one normal for
    the price, however many sub-steps it has, which halves the cost.
    """

    spot: float
    rate: CurveLike
    mean_reversion: float
    vol_of_vol: float
    corr: float
    step: float | None
    dividend: CurveLike
    n_assets = 1
    unchecked = True
    positive = True

    def _check(self) -> None:
        checks.field(self, "spot", checks.positive)
        rate_or_yield(self, "rate")
        checks.field(self, "mean_reversion", checks.number, 0)
        checks.field(self, "vol_of_vol", checks.number, 0)
        checks.field(self, "corr", checks.number, -1, 1)
        checks.field(self, "step", checks.positive)
        rate_or_yield(self, "dividend")
        checks.fraction(self, "vol_of_vol", self.vol_of_vol, 9.9)

    def _default_step(self, maturity: float) -> float:
        raise NotImplementedError

    def _move(self, states: Array, draws: Array, h: float, out: Array, shocks: Array) -> None:
        """Fill `out` with the driftless log return and the new factor, and fill `shocks`.

        `draws` has a row of normals for each sub-step of length `h`, and a last one for the price.
        """
        raise NotImplementedError

    def for_maturity(self, maturity: float) -> Self:
        """Return the model with a default `step` that is short enough for this maturity."""
        if self.step is not None:
            return self
        stepped = copy.copy(self)
        step = min(self._default_step(maturity), maturity / _LEAST_SUBSTEPS)
        assign(stepped, step=step, _known={})
        return stepped

    def substeps(self, dt: float) -> int:
        """Count the equal sub-steps, none longer than `step`, that make up `dt`."""
        n = max(math.ceil(dt / (self.step or self._default_step(maturity=1.0)) - 1e-6), 1)
        name = "the number of sub-steps between dates"
        return checks.within_limit(name, n, checks.MAX_SUBSTEPS, "use a longer step")

    @once_each
    def _substeps_and_forward(self, t: float | None, dt: float) -> tuple[int, float]:
        begin = start_time(t, has_curve([self.rate, self.dividend]))
        return self.substeps(dt), self.forward(begin, dt)

    def advance_with_shocks(
        self, states: Array, dt: float, rng: Generator, t: float | None = None
    ) -> tuple[Array, Array]:
        """Return the new states, and the (n, 2) normal shocks of the price and the factor."""
        n, forward = self._substeps_and_forward(t, dt)
        out = np.empty((len(states), 2))
        shocks = np.empty((len(states), 2))
        for rows in blocks(len(states), max(_CACHED_DRAWS // n, 64)):
            draws = normals(rng, (n + 1, rows.stop - rows.start))
            self._move(states[rows], draws, dt / n, out[rows], shocks[rows])
        # The floor keeps a price that an exploding volatility has wiped out above zero.
        growth = np.exp(out[:, 0]) * forward
        out[:, 0] = np.maximum(states[:, 0] * growth, 1e-100)
        return out, shocks

    def advance(self, states: Array, dt: float, rng: Generator, t: float | None = None) -> Array:
        moved, _ = self.advance_with_shocks(states, dt, rng, t)
        return moved

    def forward(self, t: float, dt: float) -> float:
        """Return the factor by which the mean price grows over a step."""
        return mean_growth(self.rate, self.dividend, t, dt)


def decay_time(span: ArrayLike, speed: ArrayLike) -> Array:
    """Return the integral of exp(-speed t) over [0, span]."""
    return np.multiply(span, special.exprel(-np.multiply(speed, span)))
