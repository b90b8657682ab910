"""The model protocol and geometric Brownian motion."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numba import njit

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array, assign
from rmc_lib.support.streams import normals


class Model(Protocol):
    """A time-homogeneous Markov state whose first `n_assets` coordinates are prices.

    A model may also have `advance_with_shocks(states, dt, rng)`, which returns the new states
    and, of shape (n, shocks), the independent standard normals that drove them. Control
    variates are built from those; without the method, simulation is plain Monte Carlo.
    """

    @property
    def rate(self) -> float:
        """The continuously compounded interest rate."""

    @property
    def n_assets(self) -> int:
        """How many coordinates the payoff sees."""

    @property
    def start(self) -> Array:
        """The state at time 0, of shape (dim,)."""

    def advance(self, states: Array, dt: float, rng: np.random.Generator) -> Array:
        """New states, `dt` years after `states`, both of shape (n, dim)."""


@njit(cache=True, nogil=True)
def _log_returns(shocks: Array, drift: Array, scale: Array, dt: float) -> Array:
    out = np.empty_like(shocks)
    root = np.sqrt(dt)
    for i in range(shocks.shape[0]):
        for j in range(shocks.shape[1]):
            out[i, j] = drift[j] * dt + scale[j] * root * shocks[i, j]
    return out


def _correlation_matrix(corr: Any, n: int) -> Array:
    matrix = np.array(checks.finite("corr", corr))
    if np.abs(matrix).max(initial=0) > 1 + 1e-12:
        raise ValueError(f"corr must lie between -1 and 1, got {checks.shown(corr)}")
    if matrix.ndim == 0:
        matrix = np.where(np.eye(n, dtype=bool), 1.0, matrix)
    if matrix.shape != (n, n):
        raise ValueError(f"corr must be a number or a {n} x {n} matrix, got {checks.shown(corr)}")
    if not (np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise ValueError(f"corr must be symmetric with a unit diagonal, got {checks.shown(corr)}")
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest < -1e-10:
        raise ValueError(
            f"corr must be positive semi-definite for {n} assets, got {checks.shown(corr)} "
            f"with an eigenvalue of {lowest:.3g}"
        )
    matrix.flags.writeable = False
    return matrix


@dataclass(frozen=True, eq=False, repr=False)
class GBM:
    """Correlated assets with dS = (rate - dividend) S dt + vol S dW, stepped exactly (eq. 4.1).

    `spot`, `vol` and `dividend` are numbers or one per asset; `corr` is a number or a matrix.
    """

    spot: Any
    rate: float
    vol: Any
    dividend: Any = 0.0
    corr: Any = 0.0

    def __post_init__(self) -> None:
        per_asset = {
            "spot": checks.vector("spot", self.spot, 0, strict=True),
            "vol": checks.vector("vol", self.vol, 0),
            "dividend": checks.vector("dividend", self.dividend),
        }
        listed = {name: v for name, v in per_asset.items() if np.ndim(getattr(self, name))}
        n = max(map(len, per_asset.values()))
        if any(len(values) != n for values in listed.values()):
            found = ", ".join(f"{name}={checks.shown(v)}" for name, v in listed.items())
            raise ValueError(f"lengths differ: give a number or one value per asset, got {found}")
        checks.within_limit("the number of assets", n, checks.MAX_ASSETS, "group them")
        assign(
            self,
            rate=checks.number("rate", self.rate),
            corr=_correlation_matrix(self.corr, n),
            **{name: checks.vector(name, np.resize(v, n)) for name, v in per_asset.items()},
        )
        checks.warn_if_percent("vol", self.vol, 3)
        checks.warn_if_percent("rate", self.rate, 0.99)
        checks.warn_if_percent("dividend", self.dividend, 0.99)

    def __repr__(self) -> str:
        def brief(values: Array) -> str:
            return checks.shown(values[0] if np.ptp(values) == 0 else values)

        pairs = self._pair_correlations
        corr = brief(pairs) if np.ptp(pairs) == 0 else checks.shown(self.corr)
        spot = checks.shown(self.spot if self.n_assets > 1 else self.spot[0])
        return (
            f"GBM(spot={spot}, rate={self.rate}, vol={brief(self.vol)}, "
            f"dividend={brief(self.dividend)}, corr={corr})"
        )

    @property
    def n_assets(self) -> int:
        return len(self.spot)

    @property
    def start(self) -> Array:
        return self.spot

    @cached_property
    def _pair_correlations(self) -> Array:
        return self.corr[np.triu_indices(self.n_assets, 1)] if self.n_assets > 1 else np.zeros(1)

    @cached_property
    def independent(self) -> bool:
        return not self._pair_correlations.any()

    @cached_property
    def exchangeable(self) -> bool:
        """Whether the assets' dynamics are alike, whatever their spots."""
        return not any(np.ptp(v) for v in (self.vol, self.dividend, self._pair_correlations))

    @cached_property
    def log_drift(self) -> Array:
        return self.rate - self.dividend - self.vol**2 / 2

    @cached_property
    def covariance(self) -> Array:
        """Of the log returns over one year."""
        return self.corr * np.outer(self.vol, self.vol)

    @cached_property
    def corr_root(self) -> Array:
        """The symmetric square root of `corr`: unlike Cholesky's, it exists at correlation 1."""
        values, vectors = np.linalg.eigh(self.corr)
        return (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T

    def correlated(self, shocks: Array) -> Array:
        """Independent normals turned into each asset's own."""
        return shocks if self.independent else shocks @ self.corr_root

    def growth(self, shocks: Array, dt: float) -> Array:
        """The factors by which `shocks` move the prices in `dt` years."""
        returns = _log_returns(self.correlated(shocks), self.log_drift, self.vol, float(dt))
        return np.exp(returns, out=returns)

    def advance_with_shocks(
        self, states: Array, dt: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        shocks = normals(rng, states.shape)
        moved = self.growth(shocks, dt)
        moved *= states
        return moved, shocks

    def advance(self, states: Array, dt: float, rng: np.random.Generator) -> Array:
        return self.advance_with_shocks(states, dt, rng)[0]

    @cached_property
    def has_density(self) -> bool:
        """Whether the state's law is well clear of being degenerate."""
        return bool(self.vol.min() > 0 and np.linalg.eigvalsh(self.corr)[0] > 0.02)

    def density(self, time: float, states: Array) -> Array:
        """The lognormal density p(time, x | 0, spot), up to a factor that is free of x."""
        logs = np.log(np.maximum(states, 1e-300) / self.spot)
        centred = logs - self.log_drift * time
        distance = np.sum(centred * np.linalg.solve(self.covariance * time, centred.T).T, axis=1)
        return np.exp(-distance / 2 - logs.sum(axis=1))
