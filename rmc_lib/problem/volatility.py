"""Stochastic volatility: one asset and one volatility factor, moved in sub-steps.

Given the factor's path, the log price is Gaussian. A whole step therefore needs one normal for
the price, however many sub-steps it has, which halves the cost.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rmc_lib.problem.curves import Curve, average, levels, number_or_curve, start_time
from rmc_lib.problem.model import check_prices
from rmc_lib.support import checks, lanes
from rmc_lib.support.arrays import Array, assign, blocks
from rmc_lib.support.compiled import compiled
from rmc_lib.support.parts import stored
from rmc_lib.support.streams import normals

_CACHED_DRAWS = 50_000


class _SubStepped:
    """What the two models share. A subclass moves the factor in `_move`."""

    spot: float
    rate: Any
    mean_reversion: float
    vol_of_vol: float
    corr: float
    step: float | None
    dividend: Any
    n_assets = 1
    unchecked = True
    positive = True

    def _check(self) -> None:
        assign(
            self,
            spot=checks.positive("spot", self.spot),
            rate=number_or_curve("rate", self.rate),
            mean_reversion=checks.number("mean_reversion", self.mean_reversion, 0),
            vol_of_vol=checks.number("vol_of_vol", self.vol_of_vol, 0),
            corr=checks.number("corr", self.corr, -1, 1),
            step=None if self.step is None else checks.positive("step", self.step),
            dividend=number_or_curve("dividend", self.dividend),
        )
        checks.warn_if_percent("rate", levels(self.rate), 0.99)
        checks.warn_if_percent("dividend", levels(self.dividend), 0.99)

    def _default_step(self) -> float:
        raise NotImplementedError

    def _move(self, states: Array, draws: Array, h: float, out: Array, shocks: Array) -> None:
        """Fill `out` with the driftless log return and the new factor, and fill `shocks`.

        `draws` has a row of normals for each sub-step of length `h`, and a last one for the price.
        """
        raise NotImplementedError

    def _decay_time(self, h: float, speed: float) -> float:
        """The integral of exp(-speed t) over [0, h]."""
        return -math.expm1(-speed * h) / speed if speed else h

    def substeps(self, dt: float) -> int:
        """How many equal sub-steps, none longer than `step`, make up `dt`."""
        n = max(math.ceil(dt / (self.step or self._default_step()) - 1e-6), 1)
        return checks.within_limit(
            "the number of sub-steps between dates", n, checks.MAX_SUBSTEPS, "use a longer step"
        )

    @cached_property
    def _known_steps(self) -> dict[tuple[float | None, float], tuple[int, float]]:
        return {}

    def advance_with_shocks(
        self, states: Array, dt: float, rng: np.random.Generator, t: float | None = None
    ) -> tuple[Array, Array]:
        if (t, dt) not in self._known_steps:
            begin = start_time(t, self.rate, self.dividend)
            self._known_steps[t, dt] = self.substeps(dt), self.forward(begin, dt)
        n, forward = self._known_steps[t, dt]
        out, shocks = np.empty((len(states), 2)), np.empty((len(states), 2))
        for rows in blocks(len(states), max(_CACHED_DRAWS // n, 64)):
            draws = normals(rng, (n + 1, rows.stop - rows.start))
            self._move(states[rows], draws, dt / n, out[rows], shocks[rows])
        # The floor keeps a price that an exploding volatility has wiped out above zero.
        growth = np.exp(out[:, 0]) * forward
        out[:, 0] = np.maximum(states[:, 0] * growth, 1e-100)
        return out, shocks

    def advance(
        self, states: Array, dt: float, rng: np.random.Generator, t: float | None = None
    ) -> Array:
        # A subclass written for constant parameters may take no time.
        timed = isinstance(self.rate, Curve) or isinstance(self.dividend, Curve)
        return self.advance_with_shocks(states, dt, rng, *([t] if timed else []))[0]

    def forward(self, t: float, dt: float) -> float:
        """The factor on the mean price over a step."""
        return math.exp((average(self.rate, t, t + dt) - average(self.dividend, t, t + dt)) * dt)


@compiled
def _ou_steps(states: Array, draws: Array, constants: Any, out: Array, shocks: Array) -> None:
    h, corr, level, decay, scale = constants
    width, n, size = lanes.DOUBLES, draws.shape[0] - 1, draws.shape[1]
    work = lanes.scratch(draws, 5)
    for first in range(0, size, width):
        count = width if first + width <= size else size - first
        for i in range(width):
            work[i] = states[first + i, 1] if i < count else 0.0
        y = lanes.load(work, 0)
        opening = vol = lanes.exp(y)
        squares = leverage = total = lanes.filled(draws, 0.0)
        for k in range(n):
            if count == width:
                z = lanes.load(draws, k * size + first)
            else:
                for i in range(count):
                    work[i] = draws[k, first + i]
                z = lanes.load(work, 0)
            squares, leverage, total = squares + vol * vol, leverage + vol * z, total + z
            y = level + (y - level) * decay + scale * z
            vol = lanes.exp(y)
        own = (1 - corr * corr) * h * (squares + (vol * vol - opening * opening) * 0.5)
        shared = corr * math.sqrt(h) * leverage - corr * corr * h / 2 * squares
        lanes.store(work, 0, shared - own * 0.5)
        lanes.store(work, width, lanes.sqrt(own))
        lanes.store(work, 2 * width, y)
        lanes.store(work, 3 * width, total * (1 / math.sqrt(n)))
        for i in range(count):
            row, last = first + i, draws[n, first + i]
            out[row, 0], out[row, 1] = work[i] + work[width + i] * last, work[2 * width + i]
            shocks[row, 0], shocks[row, 1] = last, work[3 * width + i]


@stored
@dataclass(frozen=True)
class ExpOUVol(_SubStepped):
    """The paper's model (eq. 6.1), with state (S, Y) and volatility exp(Y):

        dS = (rate - dividend) S dt + exp(Y) S dW,
        dY = mean_reversion (mean_level - Y) dt + vol_of_vol dB,    dW dB = corr dt.

    Y moves exactly and the discounted price is an exact martingale. `step` is the longest
    sub-step; by default Y moves by about 0.1 in one.
    """

    spot: float
    log_vol: float
    rate: Any
    mean_reversion: float
    mean_level: float
    vol_of_vol: float
    corr: float
    step: float | None = None
    dividend: Any = 0.0

    def __post_init__(self) -> None:
        self._check()
        assign(
            self,
            log_vol=checks.number("log_vol", self.log_vol),
            mean_level=checks.number("mean_level", self.mean_level),
        )

    @property
    def start(self) -> Array:
        return np.array([self.spot, self.log_vol])

    coordinates = ("Asset price", "Log volatility")

    def _default_step(self) -> float:
        return 0.01 / max(self.vol_of_vol**2, self.mean_reversion / 5, 0.5)

    def _move(self, states: Array, draws: Array, h: float, out: Array, shocks: Array) -> None:
        scale = self.vol_of_vol * math.sqrt(self._decay_time(h, 2 * self.mean_reversion))
        constants = h, self.corr, self.mean_level, math.exp(-self.mean_reversion * h), scale
        _ou_steps(states, draws, constants, out, shocks)


@compiled
def _quadratic_exponential(
    states: Array, draws: Array, constants: Any, out: Array, shocks: Array
) -> None:
    """Andersen's (2008) scheme with central weights and the martingale correction."""
    h, kappa, theta, xi, rho, decay, decay_time = constants
    n = draws.shape[0] - 1
    k2 = h / 2 * (kappa * rho / xi - 0.5) + rho / xi
    k3 = h / 2 * (1 - rho**2)
    tilt = k2 + k3 / 2
    for i in range(draws.shape[1]):
        v, shared, own, total = max(states[i, 1], 0.0), 0.0, 0.0, 0.0
        for k in range(n):
            z = draws[k, i]
            mean = max(theta + (v - theta) * decay, 1e-100)
            psi = xi**2 * decay_time * (v * decay + theta * (1 - decay) / 2) / mean**2
            if psi <= 1.5:
                ratio = 2 / max(psi, 1e-100)
                b2 = ratio - 1 + math.sqrt(ratio * (ratio - 1))
                a = mean / (1 + b2)
                after = a * (math.sqrt(b2) + z) ** 2
                log_moment = tilt * b2 * a / (1 - 2 * tilt * a) - math.log1p(-2 * tilt * a) / 2
            else:
                mass = 2 / (psi + 1)
                beta = mass / mean
                tail = math.erfc(z / math.sqrt(2)) / 2
                after = math.log(mass / tail) / beta if tail < mass else 0.0
                log_moment = math.log1p(mass * tilt / (beta - tilt))
            shared += tilt * after - log_moment
            own += k3 * (v + after)
            total += z
            v = after
        out[i, 0] = shared + math.sqrt(own) * draws[n, i] - own / 2
        out[i, 1] = v
        shocks[i, 0] = draws[n, i]
        shocks[i, 1] = total / math.sqrt(n)


@stored
@dataclass(frozen=True)
class Heston(_SubStepped):
    """Heston's model with state (S, V), by the quadratic-exponential scheme:

        dS = (rate - dividend) S dt + sqrt(V) S dW,
        dV = mean_reversion (mean_level - V) dt + vol_of_vol sqrt(V) dB,    dW dB = corr dt.

    `step` is the longest sub-step: 0.02 years by default, and less for a fast or wild variance.
    """

    spot: float
    variance: float
    rate: Any
    mean_reversion: float
    mean_level: float
    vol_of_vol: float
    corr: float
    step: float | None = None
    dividend: Any = 0.0

    def __post_init__(self) -> None:
        self._check()
        assign(
            self,
            variance=checks.number("variance", self.variance, 0),
            mean_level=checks.number("mean_level", self.mean_level, 0),
        )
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
        """Regressions see the variance as a volatility."""
        return np.sqrt(factors)

    def check_states(self, name: str, states: Array) -> None:
        check_prices(name, states[:, 0])
        if (lowest := states[:, 1].min(initial=0)) < 0:
            raise ValueError(f"{name} must have variances of at least 0, got {lowest:g}")

    def _default_step(self) -> float:
        return 0.02 / max(1, self.vol_of_vol, self.mean_reversion / 2.5)

    def _move(self, states: Array, draws: Array, h: float, out: Array, shocks: Array) -> None:
        kappa = self.mean_reversion
        # The scheme divides by vol_of_vol. Without one, the correlation has nothing to act on.
        xi, rho = (self.vol_of_vol, self.corr) if self.vol_of_vol > 1e-8 else (1e-8, 0.0)
        decay = math.exp(-kappa * h), self._decay_time(h, kappa)
        constants = (h, kappa, self.mean_level, xi, rho, *decay)
        _quadratic_exponential(states, draws, constants, out, shocks)
