"""Merton's (1976) jump diffusion."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.simulator.built_in import BuiltInModel, mean_growth
from rmc_lib.support import Array, Generator, Meant, checks, curves, stored_as, unlisted
from rmc_lib.support.curves import CurveLike


@stored_as("Merton")
@dataclass(frozen=True)
class Merton(BuiltInModel):
    """Merton's (1976) jump diffusion for one asset, which is simulated exactly.

    Parameters
    ----------
    spot : float
        The price at time 0.
    rate : float or Curve
        The continuously compounded interest rate, as an annual fraction.
    vol : float or Curve
        The volatility between jumps, as an annual fraction.
    intensity : float
        The mean number of jumps in a year.
    jump_mean, jump_sd : float
        The mean and standard deviation of the logarithm of a jump, which is normally distributed.
        The drift is adjusted to compensate for the jumps.
    dividend : float or Curve, default 0
        The dividend yield, as an annual fraction.
    meant : str or list of str, optional
        Names of parameters whose unusually large values are intended, and are not percentages.
    """

    spot: float
    rate: CurveLike
    vol: CurveLike
    intensity: float
    jump_mean: float
    jump_sd: float
    dividend: CurveLike = 0.0
    meant: Meant = unlisted(())

    n_assets = 1
    exact_steps = True
    unchecked = True
    positive = True

    def __post_init__(self) -> None:
        checks.field(self, "spot", checks.positive)
        curves.rate_or_yield(self, "rate")
        checks.field(self, "vol", curves.number_or_curve, 0)
        checks.field(self, "intensity", checks.number, 0)
        checks.field(self, "jump_mean", checks.number, -10, 10)
        checks.field(self, "jump_sd", checks.number, 0, 10)
        curves.rate_or_yield(self, "dividend")
        checks.fraction(self, "vol", curves.all_values(self.vol), 3)
        checks.fraction(self, "jump_mean", self.jump_mean, 3)
        checks.fraction(self, "jump_sd", self.jump_sd, 3)

    @property
    def start(self) -> Array:
        return np.array([self.spot])

    def forward(self, t: float, dt: float) -> float:
        """Return the factor by which the mean price grows over a step."""
        return mean_growth(self.rate, self.dividend, t, dt)

    def advance(self, states: Array, dt: float, rng: Generator, t: float | None = None) -> Array:
        t = curves.start_time(t, curves.has_curve([self.rate, self.vol, self.dividend]))
        variance = curves.average(self.vol, t, t + dt, 2) * dt
        expected = self.intensity * dt
        drift = -variance / 2 - expected * math.expm1(self.jump_mean + self.jump_sd**2 / 2)
        # Given the number of jumps the log return is normal, so one draw serves for both parts.
        z = rng.standard_normal(states.shape)
        jumps = rng.poisson(expected, states.shape)
        returns = drift + jumps * self.jump_mean + np.sqrt(variance + jumps * self.jump_sd**2) * z
        return states * np.exp(returns) * self.forward(t, dt)
