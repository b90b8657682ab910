"""A surface that follows its design as Algorithm 2 adds batches, whatever the emulator."""

from functools import cached_property

import numpy as np

from rmc_lib.designs.batches import Batches
from rmc_lib.designs.metamodel import Metamodel
from rmc_lib.kriging.emulator import (
    HasCovariance,
    HasVariance,
    Tracker,
    Tracks,
    Updates,
    mean_at,
    variance_at,
)
from rmc_lib.support import Array, offered


def _with_variance(surface: object, source: str) -> HasVariance:
    uncertain = offered(surface, HasVariance, inherited=True)
    if uncertain is None:
        raise TypeError(
            "a sequential design needs a surface with predict(points) and variance(points), as "
            f"Kriging's has, but {source} returned {surface!r}"
        )
    return uncertain


class GrowingFit:
    """The `batches` of a growing design, with a surface that is updated when it is needed."""

    def __init__(self, metamodel: Metamodel, batches: Batches, provisional: bool = False) -> None:
        self.metamodel = metamodel
        self.batches = batches
        self.refit(provisional)

    def refit(self, provisional: bool = False) -> None:
        """Fit the emulator afresh. A `provisional` fit will be made again later."""
        fitted = self.metamodel.fit(self.batches, provisional)
        self._surface = _with_variance(fitted, "the emulator's fit")
        self._unseen: list[Batches] = []

    def add(self, new: Batches) -> None:
        """Add more batches to the design (step 9)."""
        self.batches = Batches.join([self.batches, new])
        self._unseen.append(new)

    @property
    def surface(self) -> HasVariance:
        """The surface through all the batches, which is updated if it can be (step 10)."""
        if not self._unseen:
            return self._surface
        if updating := offered(self._surface, Updates):
            new = Batches.join(self._unseen)
            points = self.metamodel.inputs(new.sites)
            updated = updating.update(points, new.means, self.metamodel.noise(new))
            self._surface = _with_variance(updated, "update")
            self._unseen = []
        else:
            self.refit()
        return self._surface

    def tracker(self, points: Array, capacity: int) -> Tracker:
        """Follow the posterior at the `points`, while up to `capacity` of them get batches."""
        if tracking := offered(self.surface, Tracks):
            return tracking.tracker(points, capacity)
        return PlainTracker(self, points)


class PlainTracker:
    """A `Tracker` for any surface, which queries it again whenever the batches change."""

    def __init__(self, fit: GrowingFit, points: Array) -> None:
        self._fit = fit
        self._points = points
        self._planned: list[int] = []
        self._planned_noise: list[float] = []
        self.observe(np.empty(0))
        self.prior_variance = float(self._observed_variance.max())

    @cached_property
    def nugget(self) -> float | None:
        """The variance of the fit's residuals, since single paths show none of their own."""
        batches = self._fit.batches
        if batches.sizes.max() > 1:
            return None
        fitted = mean_at(self._fit.surface, self._fit.metamodel.inputs(batches.sites))
        return float(np.mean((batches.means - fitted) ** 2))

    def plan(self, i: int, noise: float) -> None:
        self._planned.append(i)
        self._planned_noise.append(noise)

    def observe(self, values: Array) -> None:
        """Do nothing, because the fit has been given the batches already."""
        self._planned.clear()
        self._planned_noise.clear()
        self.mean = mean_at(self._fit.surface, self._points)
        self._observed_variance = variance_at(self._fit.surface, self._points)

    @property
    def variance(self) -> Array:
        if not self._planned:
            return self._observed_variance
        if offered(self._fit.surface, HasCovariance):
            return np.maximum(self.covariance(len(self._points)).diagonal(), 0.0)
        return variance_at(self._believing(), self._points)

    def covariance(self, n: int) -> Array:
        surface = offered(self._fit.surface, HasCovariance)
        if surface is None:
            raise TypeError(
                "the acquisition function asks for covariances, but the emulator's surface has no "
                "covariance(points)"
            )
        covariance = np.asarray(surface.covariance(self._points[:n]), dtype=float)
        if covariance.shape != (n, n) or not np.isfinite(covariance).all():
            raise ValueError(f"the surface's covariance must return {n} x {n} finite numbers")
        for i, noise in zip(self._planned, self._planned_noise, strict=True):
            row = covariance[i]  # Eq. 5.3.
            covariance = covariance - np.outer(row, row) / (row[i] + noise + 1e-300)
        return covariance

    def _believing(self) -> HasVariance:
        """Return the surface that would result if each planned batch came out as predicted."""
        metamodel = self._fit.metamodel
        batches = self._fit.batches
        points = self._points[self._planned]
        values = self.mean[self._planned]
        noise = np.array(self._planned_noise)
        if updating := offered(self._fit.surface, Updates):
            return _with_variance(updating.update(points, values, noise), "update")
        old_noise = metamodel.noise(batches)
        fitted = metamodel.emulator.fit(
            np.vstack([metamodel.inputs(batches.sites), points]),
            np.append(batches.means, values),
            None if old_noise is None else np.append(old_noise, noise),
        )
        return _with_variance(fitted, "the emulator's fit")
