"""Heston's (1993) stochastic volatility model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.simulator.built_in import SubSteppedModel, decay_time
from rmc_lib.simulator.protocols import check_prices
from rmc_lib.support import Array, Meant, checks, compiled, stored_as, unlisted
from rmc_lib.support.curves import CurveLike

_SHORTEST_STEP = 2.5e-4


@compiled
def _quadratic_exponential(
    states: Array, draws: Array, constants: tuple[float, ...], out: Array, shocks: Array
) -> None:
    """Andersen's (2008) scheme with central weights and the martingale correction."""
    h, kappa, theta, xi, rho, decay, span = constants
    n = draws.shape[0] - 1
    k2 = h / 2 * (kappa * rho / xi - 0.5) + rho / xi
    k3 = h / 2 * (1 - rho**2)
    tilt = k2 + k3 / 2
    variance = np.maximum(states[:, 1], 0.0)
    shared, own, total = np.zeros((3, len(states)))
    product = np.ones(len(states))  # The moments' other factors, whose log is taken once.
    for k in range(n):  # Paths are the inner loop, so that the processor overlaps their work.
        for i in range(len(states)):
            v, z = variance[i], draws[k, i]
            mean = max(theta + (v - theta) * decay, 1e-100)
            psi = xi**2 * span * (v * decay + theta * (1 - decay) / 2) / mean**2
            if psi <= 1.5:
                ratio = 2 / max(psi, 1e-100)
                b2 = ratio - 1 + math.sqrt(ratio * (ratio - 1))
                a = mean / (1 + b2)
                after = a * (math.sqrt(b2) + z) ** 2
                log_moment = tilt * b2 * a / (1 - 2 * tilt * a)
                product[i] *= 1 - 2 * tilt * a
            else:
                mass = 2 / (psi + 1)
                beta = mass / mean
                tail = math.erfc(z / math.sqrt(2)) / 2
                after = math.log(mass / tail) / beta if tail < mass else 0.0
                log_moment = math.log1p(mass * tilt / (beta - tilt))
            shared[i] += tilt * after - log_moment
            own[i] += k3 * (v + after)
            total[i] += z
            variance[i] = after
    out[:, 0] = shared + np.log(product) / 2 + np.sqrt(own) * draws[n] - own / 2
    out[:, 1] = variance
    shocks[:, 0], shocks[:, 1] = draws[n], total / math.sqrt(n)


@stored_as("Heston")
@dataclass(frozen=True)
class Heston(SubSteppedModel):
    """Heston's model of stochastic volatility.

    The state is the price S and the variance V. We simulate it by Andersen's quadratic-exponential
    scheme for the equations::

        dS = (rate - dividend) S dt + sqrt(V) S dW,
        dV = mean_reversion (mean_level - V) dt + vol_of_vol sqrt(V) dB.

    Parameters
    ----------
    spot : float
        The price at time 0.
    variance : float
        The variance V at time 0. For example, 0.04 means a volatility of 20%.
    rate : float or Curve
        The continuously compounded interest rate, as an annual fraction.
    mean_reversion : float
        The annual speed of mean reversion of the variance.
    mean_level : float
        The variance to which V reverts.
    vol_of_vol : float
        The annual volatility of the variance.
    corr : float
        The correlation between the Brownian motions W and B.
    step : float, optional
        The longest sub-step, in years. By default it is 0.02, or less if that is needed to keep
        the bias of a European price under 0.05%.
    dividend : float or Curve, default 0
        The dividend yield, as an annual fraction.
    meant : str or list of str, optional
        Names of parameters whose unusually large values are intended, and are not percentages.
    """

    spot: float
    variance: float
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
        checks.field(self, "variance", checks.number, 0)
        checks.field(self, "mean_level", checks.number, 0)
        checks.fraction(self, "variance", self.variance, 1.99)
        checks.fraction(self, "mean_level", self.mean_level, 1.99)
        if self.step is not None and self.step * self.corr * self.vol_of_vol >= 1:
            raise ValueError(
                f"step must be below 1 / (corr * vol_of_vol) for the price to have a mean, "
                f"got {self.step}"
            )

    @property
    def start(self) -> Array:
        return np.array([self.spot, self.variance])

    coordinates = ("Asset price", "Variance")

    def factor_features(self, factors: Array) -> Array:
        """Convert the variance to a volatility, which is easier to regress on."""
        return np.sqrt(factors)

    def check_states(self, name: str, states: Array) -> None:
        """Refuse impossible `states` of shape (n, 2). The error calls them `name`."""
        check_prices(name, states[:, 0])
        if (lowest := states[:, 1].min(initial=0)) < 0:
            raise ValueError(f"{name} must have variances of at least 0, got {lowest:g}")

    def _default_step(self, maturity: float) -> float:
        """The bias grows as the square of the step, and fastest where the variance nears zero.

        These limits keep it under 0.05% of a European price.
        """
        kappa = self.mean_reversion
        theta = self.mean_level
        usual = 0.02 / max(1, self.vol_of_vol, kappa / 2.5)
        mean_variance = (
            theta + (self.variance - theta) * float(decay_time(maturity, kappa)) / maturity
        )
        near_zero = 0.1 * mean_variance * (1 + kappa / 2) / max(self.vol_of_vol**2, 1e-300)
        return min(usual, max(near_zero, _SHORTEST_STEP))

    def _move(self, states: Array, draws: Array, h: float, out: Array, shocks: Array) -> None:
        kappa = self.mean_reversion
        # The scheme divides by vol_of_vol. Without one, the correlation has nothing to act on.
        if self.vol_of_vol > 1e-8:
            xi = self.vol_of_vol
            rho = self.corr
        else:
            xi = 1e-8
            rho = 0.0
        decay = math.exp(-kappa * h), float(decay_time(h, kappa))
        constants = (h, kappa, self.mean_level, xi, rho, *decay)
        _quadratic_exponential(states, draws, constants, out, shocks)
