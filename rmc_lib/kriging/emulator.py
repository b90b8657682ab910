"""What any emulator must offer: kriging, and the regressions that are compared with it."""

from typing import Any, Protocol

import numpy as np

from rmc_lib.support import Array, ArrayLike, Indices, checks


class Surface(Protocol):
    """A fitted function."""

    def predict(self, points: Array) -> Array:
        """Values of shape (n,) at points of shape (n, dim)."""


class HasVariance(Surface, Protocol):
    """A surface that knows how unsure it is, as `Sequential`, `timing_sd` and `local_loss` need."""

    def variance(self, points: Array) -> Array:
        """The posterior variances (n,), without the noise of a new observation."""


class HasCovariance(Protocol):
    def covariance(self, points: Array) -> Array:
        """The posterior covariances (n, n) of the values at the points."""


class Updates(Protocol):
    def update(self, sites: Array, values: Array, noise: Array | None) -> HasVariance:
        """A new surface that has seen these data too. Otherwise the emulator is fitted again."""


class Signs(Protocol):
    def signed(self, points: Array) -> Array:
        """Numbers with the signs of `predict`, if those are quicker to find."""


class Tracker(Protocol):
    """A posterior at fixed points, as batches are planned at some of them and then observed."""

    @property
    def mean(self) -> Array:
        """Given the batches that have been observed."""

    @property
    def variance(self) -> Array:
        """Given the planned batches too."""

    @property
    def prior_variance(self) -> float:
        """The variance far from all data."""

    @property
    def nugget(self) -> float | None:
        """The noise variance of every batch mean, unless each batch has its own."""

    def covariance(self, n: int) -> Array:
        """Between the first `n` points, given the planned batches too."""

    def plan(self, i: int, noise: float) -> None:
        """Lower the variances for a batch at point i. That needs no simulation."""

    def observe(self, values: Array) -> None:
        """Move the means, given the results of the planned batches in order."""


class Tracks(Protocol):
    def tracker(self, points: Array, capacity: int) -> Tracker:
        """Follows up to `capacity` more batches, more quickly than by an update for each."""


class Compacts(Protocol):
    def compact(self) -> Surface:
        """The same surface without its working memory, for a policy to keep."""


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
            Each value's variance, if known. `Kriging` and `Regressor` use it.

        Returns
        -------
        Surface
            An object whose `predict(points)` maps shape (m, dim) to shape (m,).
        """


class SuitsManyDates(Protocol):
    def for_every_date(self) -> Emulator:
        """The emulator with the settings that suit a fit on every date."""


class LimitsSites(Protocol):
    def checked_site_count(self, name: str, n: int) -> int:
        """A number of sites, if the emulator can take so many."""


class WarmStarts(Protocol):
    def fit_after(
        self, earlier: Any, sites: Array, values: Array, noise: Array | None, provisional: bool
    ) -> Surface:
        """`fit`, helped by an `earlier` surface of its own. A `provisional` one may be rough."""


def _one_for_each(name: str, result: ArrayLike, points: Array) -> Array:
    values = np.asarray(result, dtype=float)
    if values.shape != (len(points),) or not np.isfinite(values).all():
        raise ValueError(
            f"the surface's {name} must return {len(points)} finite numbers, but gave shape "
            f"{values.shape} with {np.sum(~np.isfinite(values))} NaN or infinite"
        )
    return values


def mean_at(surface: Surface, points: Array) -> Array:
    """A surface's checked values."""
    if not len(points):
        return np.empty(0)
    return _one_for_each("predict", surface.predict(points), points)


def variance_at(surface: HasVariance, points: Array) -> Array:
    """A surface's checked variances. Rounding may have left some just below zero."""
    if not len(points):
        return np.empty(0)
    variances = _one_for_each("variance", surface.variance(points), points)
    if variances.min() < -1e-3 * variances.max() - 1e-9:
        raise ValueError(f"the surface's variance must not be negative, got {variances.min():.4g}")
    return np.maximum(variances, 0.0)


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
