"""What any emulator must offer: kriging, and the regressions that are compared with it."""

from typing import Protocol

import numpy as np

from rmc_lib.support import Array, ArrayLike, Indices, checks


class Surface(Protocol):
    """A fitted function."""

    def predict(self, points: Array) -> Array:
        """Values of shape (n,) at points of shape (n, dim)."""


class Emulator(Protocol):
    """A regression. Fitting returns a new surface and leaves the emulator as it was."""

    def fit(self, sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None) -> Surface:
        """Fit a surface to data.

        Parameters
        ----------
        sites : array of shape (n, dim)
            Where the values were observed.
        values : array of shape (n,)
            The observations.
        noise : float or array of shape (n,), optional
            Each value's variance, if known. Of the built-in emulators only kriging uses it.

        Returns
        -------
        Surface
            An object whose `predict(points)` maps shape (m, dim) to shape (m,).
        """


class SuitsManyDates(Protocol):
    def for_every_date(self) -> Emulator:
        """The emulator with the settings that suit a fit on every date."""


def _flat(array: Array) -> Array:
    """A number, a list or a single column, as a list."""
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    return np.atleast_1d(array)


def training_data(
    sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None
) -> tuple[Array, Array, Array | None]:
    """The arguments of `fit` as checked arrays."""
    x = checks.points("sites", sites)
    y = _flat(checks.finite("values", values))
    if y.shape != (len(x),) or not len(x):
        raise ValueError(f"values must have one entry for each of {len(x)} sites, got {y.shape}")
    if noise is None:
        return x, y, None
    variances = checks.vector("noise", _flat(checks.finite("noise", noise)), 0)
    if len(variances) not in (1, len(x)):
        raise ValueError(f"noise must be one number or {len(x)}, got {len(variances)}")
    return x, y, np.broadcast_to(variances, len(x)).copy()


class Columns(Surface, Protocol):
    """Several functions that were fitted on one basis."""

    def column(self, k: int) -> Surface:
        """One of the functions."""

    def pick(self, points: Array, which: Indices) -> Array:
        """At each point, the functions that its row of `which` numbers."""


class FitsColumns(Protocol):
    def fit_columns(self, sites: Array, targets: Array) -> tuple[Columns, Array]:
        """One surface for all rows of `targets` (k, n), and its fitted values."""
