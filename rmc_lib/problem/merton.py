"""Merton's (1976) jump diffusion."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmc_lib.problem.curves import average, levels, number_or_curve, start_time
from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign
from rmc_lib.support.parts import stored
from rmc_lib.support.streams import normals


@stored
@dataclass(frozen=True)
class Merton:
    """One lognormal asset that also jumps, `intensity` times a year on average. Stepped exactly.

    A jump's log is normal with `jump_mean` and `jump_sd`, and the drift makes up for its mean.
    `rate`, `vol` and `dividend` may be curves.
    """

    spot: float
    rate: Any
    vol: Any
    intensity: float
    jump_mean: float
    jump_sd: float
    dividend: Any = 0.0

    n_assets = 1
    exact_steps = True
    unchecked = True
    positive = True

    def __post_init__(self) -> None:
        assign(
            self,
            spot=checks.positive("spot", self.spot),
            rate=number_or_curve("rate", self.rate),
            vol=number_or_curve("vol", self.vol, 0),
            intensity=checks.number("intensity", self.intensity, 0),
            jump_mean=checks.number("jump_mean", self.jump_mean, -10, 10),
            jump_sd=checks.number("jump_sd", self.jump_sd, 0, 10),
            dividend=number_or_curve("dividend", self.dividend),
        )
        checks.warn_if_percent("vol", levels(self.vol), 3)
        checks.warn_if_percent("jump_sd", self.jump_sd, 3)
        checks.warn_if_percent("rate", levels(self.rate), 0.99)
        checks.warn_if_percent("dividend", levels(self.dividend), 0.99)

    @property
    def start(self) -> Array:
        return np.array([self.spot])

    def forward(self, t: float, dt: float) -> float:
        """The factor on the mean price over a step."""
        return math.exp((average(self.rate, t, t + dt) - average(self.dividend, t, t + dt)) * dt)

    def advance(
        self, states: Array, dt: float, rng: np.random.Generator, t: float | None = None
    ) -> Array:
        t = start_time(t, self.rate, self.vol, self.dividend)
        variance, expected = average(self.vol, t, t + dt, 2) * dt, self.intensity * dt
        drift = -variance / 2 - expected * math.expm1(self.jump_mean + self.jump_sd**2 / 2)
        # Given the number of jumps the log return is normal, so one draw serves for both parts.
        z, jumps = normals(rng, states.shape), rng.poisson(expected, states.shape)
        returns = drift + jumps * self.jump_mean + np.sqrt(variance + jumps * self.jump_sd**2) * z
        return states * np.exp(returns) * self.forward(t, dt)
