"""The emulator protocol."""

from typing import Any, Protocol

import numpy as np

from rmc_lib.support import checks
from rmc_lib.support.arrays import Array


class Surface(Protocol):
    """A fitted function."""

    def predict(self, points: Array) -> Array:
        """Values of shape (n,) at points of shape (n, dim)."""


class Emulator(Protocol):
    """A regression. Fitting returns a new surface and leaves the emulator as it was."""

    def fit(self, sites: Array, values: Array, noise: Array | None = None) -> Surface:
        """Fit `values` of shape (n,) at `sites`; `noise` is each value's variance, if known."""


def training_data(sites: Any, values: Any, noise: Any) -> tuple[Array, Array, Array | None]:
    """The arguments of `fit` as checked arrays."""
    x, y = checks.points("sites", sites), np.atleast_1d(checks.finite("values", values))
    if y.shape != (len(x),) or not len(x):
        raise ValueError(f"values must have one entry for each of {len(x)} sites, got {y.shape}")
    if noise is None:
        return x, y, None
    variances = checks.vector("noise", noise, 0)
    if len(variances) not in (1, len(x)):
        raise ValueError(f"noise must be one number or {len(x)}, got {len(variances)}")
    return x, y, np.broadcast_to(variances, len(x)).copy()
