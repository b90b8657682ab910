"""What any emulator must offer: kriging, and the regressions that are compared with it."""

from typing import Any, Protocol

import numpy as np

from rmc_lib.support import Array, ArrayLike, Indices, checks


class Surface(Protocol):
    """A fitted function."""

    def predict(self, points: Array) -> Array:
        """Return the fitted values, of shape (n,), at points of shape (n, dim)."""


class HasVariance(Surface, Protocol):
    """A surface with a posterior variance, which `Sequential` and `local_loss` need."""

    def variance(self, points: Array) -> Array:
        """Return the (n,) posterior variances, without the noise of a new observation."""


class HasCovariance(Protocol):
    def covariance(self, points: Array) -> Array:
        """Return the (n, n) posterior covariances between the points."""


class Updates(Protocol):
    def update(self, sites: Array, values: Array, noise: Array | None) -> HasVariance:
        """Return a new surface that has also seen these data, which saves a whole new fit."""


class Signs(Protocol):
    def signed(self, points: Array) -> Array:
        """Return numbers with the same signs as `predict`, but more quickly."""


class Tracker(Protocol):
    """A posterior at fixed points, which follows batches as they are planned and observed."""

    @property
    def mean(self) -> Array:
        """The posterior mean, given the batches that have been observed."""

    @property
    def variance(self) -> Array:
        """The posterior variance, given both the observed and the planned batches."""

    @property
    def prior_variance(self) -> float:
        """The variance far from all data."""

    @property
    def nugget(self) -> float | None:
        """The noise variance of every batch mean, unless each batch has its own."""

    def covariance(self, n: int) -> Array:
        """Return the covariances between the first `n` points, given the planned batches too."""

    def plan(self, i: int, noise: float) -> None:
        """Lower the variances to allow for a batch at point i, which needs no simulation."""

    def observe(self, values: Array) -> None:
        """Update the means with the results of the planned batches, in their order."""


class Tracks(Protocol):
    def tracker(self, points: Array, capacity: int) -> Tracker:
        """Return a tracker for up to `capacity` more batches, which is quicker than updates."""


class Compacts(Protocol):
    def compact(self) -> Surface:
        """Return the same surface without its working memory, for a policy to keep."""


class Emulator(Protocol):
    """A regression method. Fitting it returns a new surface, and leaves the emulator unchanged."""

    def fit(self, sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None) -> Surface:
        """Fit a surface to data.

        Parameters
        ----------
        sites : array of shape (n, dim)
            The points at which the values were observed.
        values : array of shape (n,)
            The observed values, one for each site.
        noise : float or array of shape (n,), optional
            The noise variance of each value, if it is known. `Kriging` and `Regressor` use it.

        Returns
        -------
        Surface
            The fitted function. Its `predict(points)` maps an array of shape (m, dim) to one of
            shape (m,).
        """


class SuitsManyDates(Protocol):
    def for_every_date(self) -> Emulator:
        """Return the emulator with the settings that suit a fit on every date."""


class LimitsSites(Protocol):
    def checked_site_count(self, name: str, n: int) -> int:
        """Return the number of sites, or refuse it if the emulator cannot take so many."""


class WarmStarts(Protocol):
    def fit_after(
        self, earlier: Any, sites: Array, values: Array, noise: Array | None, provisional: bool
    ) -> Surface:
        """Fit with the help of an `earlier` surface. A `provisional` fit may be rough."""


def _one_for_each(name: str, result: ArrayLike, points: Array) -> Array:
    values = np.asarray(result, dtype=float)
    if values.shape != (len(points),) or not np.isfinite(values).all():
        raise ValueError(
            f"the surface's {name} must return {len(points)} finite numbers, but gave shape "
            f"{values.shape} with {np.sum(~np.isfinite(values))} NaN or infinite"
        )
    return values


def mean_at(surface: Surface, points: Array) -> Array:
    """Return a surface's predictions, after checking them."""
    if not len(points):
        return np.empty(0)
    return _one_for_each("predict", surface.predict(points), points)


def variance_at(surface: HasVariance, points: Array) -> Array:
    """Return a surface's variances after checking them. Rounding may leave some just below 0."""
    if not len(points):
        return np.empty(0)
    variances = _one_for_each("variance", surface.variance(points), points)
    if variances.min() < -1e-3 * variances.max() - 1e-9:
        raise ValueError(f"the surface's variance must not be negative, got {variances.min():.4g}")
    return np.maximum(variances, 0.0)


def _flat(array: Array) -> Array:
    """Turn a number, a list or a single column into a flat array."""
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    return np.atleast_1d(array)


def training_data(
    sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None
) -> tuple[Array, Array, Array | None]:
    """Check the arguments of `fit`, and return them as arrays."""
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
        """Return one of the functions."""

    def pick(self, points: Array, which: Indices) -> Array:
        """Evaluate, at each point, the functions whose numbers are in its row of `which`."""


class FitsColumns(Protocol):
    def fit_columns(self, sites: Array, targets: Array) -> tuple[Columns, Array]:
        """Fit one surface to all rows of `targets` (k, n), and return it with its fitted values."""
