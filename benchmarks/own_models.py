"""Simulators as users write them: each offers `advance`, and nothing more."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

import rmc_lib as rmc
from rmc_lib.simulator.protocols import Model
from rmc_lib.support.arrays import Array

Generator = np.random.Generator


class LiborMarket:
    """41 quarterly forward rates at 10% under the spot measure, and then the bank account."""

    rate, n_assets, start = 0.0, 42, np.append(np.full(41, 0.1), 1.0)

    def __init__(self, n_factors: int = 10) -> None:
        apart = np.abs(np.subtract.outer(np.arange(41), np.arange(41)))
        variances, axes = np.linalg.eigh(np.exp(-0.0413 * apart))
        leading = (axes * np.sqrt(variances))[:, -n_factors:]
        self.loadings = leading / np.linalg.norm(leading, axis=1)[:, None]

    def advance(self, states: Array, dt: float, rng: Generator, t: float) -> Array:
        for quarter in range(round(4 * t), round(4 * (t + dt))):
            states[:, -1] *= 1 + states[:, quarter] / 4
            unfixed = states[:, quarter + 1 : -1]
            to_reset = (np.arange(unfixed.shape[1]) + 0.5) / 4
            hump = 0.1 + (0.1 + 0.3 * to_reset) * np.exp(-3.5 * to_reset)
            vols = hump[:, None] * self.loadings[quarter + 1 :]
            drift = unfixed / (4 + unfixed) @ np.triu(vols @ vols.T) - hump**2 / 2
            shocks = rng.standard_normal((len(states), vols.shape[1]))
            unfixed *= np.exp(drift / 4 + shocks @ vols.T / 2)
        return states


def payer_swap(states: Array, t: float) -> Array:
    """Paying 10%, in basis points of time 0."""
    forwards = states[:, round(4 * t) : -1]
    return 2500 * np.sum((forwards - 0.1) / np.cumprod(1 + forwards / 4, axis=1), 1) / states[:, -1]


class Hestons:
    """Independent stocks with a yield of 10%, and then their variances, in four Euler steps."""

    rate = 0.05

    def __init__(self, n_assets: int) -> None:
        self.n_assets = n_assets
        self.start = np.repeat([100.0, 0.04], n_assets)

    def advance(self, states: Array, dt: float, rng: Generator) -> Array:
        prices, variances = (part.copy() for part in np.hsplit(states, 2))
        for h in [dt / 4] * 4:
            own, shared = rng.standard_normal((2, *prices.shape))
            step = np.maximum(variances, 0) * h
            prices *= np.exp(np.sqrt(step) * (0.8 * own - 0.6 * shared) - step / 2 - 0.05 * h)
            variances += 0.08 * h - 2 * step + 0.4 * np.sqrt(step) * shared
        return np.hstack([prices, variances])


class LiftedBergomi:
    """Rough Bergomi with Hurst 0.07, its kernel replaced by 12 exponentials."""

    rate, n_assets, start = 0.05, 1, np.append(100.0, np.zeros(12))

    def __init__(self) -> None:
        cuts = np.geomspace(0.1, 2000, 13) * (np.arange(13) > 0)
        masses = np.diff(cuts**0.43) / 0.43
        self.weights = masses * np.sqrt(0.14) / special.gamma(0.43)
        self.speeds = np.diff(cuts**1.43) / 1.43 / masses

    def advance(self, states: Array, dt: float, rng: Generator, t: float) -> Array:
        price, factors = states[:, 0].copy(), states[:, 1:]
        h = dt / 4
        decay, loading = np.exp(-self.speeds * h), special.exprel(-self.speeds * h)
        for done in round(t / h) + np.arange(4):
            kernel = np.power.outer(decay, np.arange(done)).T @ (self.weights * loading)
            variance = 0.09 * np.exp(1.9 * factors @ self.weights - 1.805 * h * kernel @ kernel)
            shared, own = np.sqrt(h) * rng.standard_normal((2, len(states)))
            noise = np.sqrt(variance) * (np.sqrt(0.19) * own - 0.9 * shared)
            price *= np.exp(noise + (0.05 - variance / 2) * h)
            factors = decay * factors + np.outer(shared, loading)
        return np.column_stack([price, factors])


class VarianceGamma:
    """A Brownian motion with drift -0.14 and vol 0.12, on a gamma clock of variance 0.2."""

    rate, n_assets, start = 0.05, 1, np.array([100.0])

    def advance(self, states: Array, dt: float, rng: Generator) -> Array:
        elapsed = rng.gamma(5 * dt, 0.2, states.shape)
        log_return = 0.12 * np.sqrt(elapsed) * rng.standard_normal(states.shape) - 0.14 * elapsed
        return states * np.exp(log_return + 0.05 * dt) * (1 + 0.2 * (0.14 - 0.0072)) ** (5 * dt)


class Regimes:
    """Four unlike stocks, and then a market that is calm (0), tense (1) or in crisis (2)."""

    rate, n_assets, start = 0.04, 4, np.array([12.0, 55.0, 140.0, 900.0, 0.0])
    vols = np.array([0.35, 0.15, 0.25, 0.2])
    odds = np.cumsum([[0.85, 0.12, 0.03], [0.25, 0.6, 0.15], [0.1, 0.3, 0.6]], axis=1)

    def advance(self, states: Array, dt: float, rng: Generator) -> Array:
        regime = states[:, -1].astype(int)
        sds = np.outer(np.array([0.7, 1.2, 2.2])[regime], self.vols) * np.sqrt(dt)
        shared = np.array([0.1, 0.4, 0.8])[regime, None]
        z = np.sqrt(shared) * rng.standard_normal((len(states), 1))
        z = z + np.sqrt(1 - shared) * rng.standard_normal((len(states), 4))
        later = np.sum(rng.random((len(states), 1)) > self.odds[regime, :2], axis=1)
        return np.column_stack([states[:, :4] * np.exp(0.04 * dt + sds * z - sds**2 / 2), later])


def worst_and_best(prices: Array) -> Array:
    """A put on the worst stock, less a quarter of the best one's gain."""
    growth = 100 * prices / Regimes.start[:4]
    return 110 - growth.min(axis=1) - 0.25 * (growth.max(axis=1) - 100)


class LaggedVolatility:
    """A price with Student's t returns, whose variance follows the last eight of them."""

    rate, n_assets, start = 0.05, 1, np.append(100.0, np.full(8, 0.03))
    weights = 0.8 * 0.75 ** np.arange(8) / np.sum(0.75 ** np.arange(8))

    def advance(self, states: Array, dt: float, rng: Generator) -> Array:
        price, lags = states[:, 0], states[:, 1:]
        for _ in range(2):
            variance = 2e-4 + (lags**2 * np.where(lags < 0, 1.4, 0.6)) @ self.weights
            shock = rng.standard_t(6, len(states)) * np.sqrt(variance * 4 / 6)
            change = shock.clip(-0.5, 0.5)
            price = price * np.exp(0.05 * dt / 2) * (1 + change)
            lags = np.column_stack([change, lags[:, :-1]])
        return np.column_stack([price, lags])


@dataclass(frozen=True)
class Undeclared:
    """A built-in model that tells nothing about itself."""

    inner: rmc.Heston | rmc.GBM
    rate: float

    @property
    def n_assets(self) -> int:
        return self.inner.n_assets

    @property
    def start(self) -> Array:
        return self.inner.start

    def advance(self, states: Array, dt: float, rng: Generator) -> Array:
        return self.inner.advance(states, dt, rng)


TUNED_ON = ("libor", "five_hestons", "lifted_rough", "variance_gamma", "wrapped_heston")


def problems() -> dict[str, rmc.Problem]:
    """The solver's settings were chosen on those in `TUNED_ON`, and never on the others."""
    heston = Undeclared(rmc.Heston(100, 0.04, 0.05, 2.5, 0.04, 0.66, -0.8), 0.05)
    return {
        "libor": rmc.Problem(cast(Model, LiborMarket()), payer_swap, 10, 10),
        "five_hestons": rmc.Problem(Hestons(5), rmc.MaxCall(100), 3, 9),
        "lifted_rough": rmc.Problem(cast(Model, LiftedBergomi()), rmc.Put(100), 1, 12),
        "variance_gamma": rmc.Problem(VarianceGamma(), rmc.Put(100), 1, 12),
        "wrapped_heston": rmc.Problem(heston, rmc.Put(100), 1, 26),
        "regimes": rmc.Problem(Regimes(), worst_and_best, 2, 8),
        "lagged_volatility": rmc.Problem(LaggedVolatility(), rmc.Put(100), 1, 13),
    }
