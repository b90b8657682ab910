"""Splines from SciPy (section 3.3)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmc_lib.kriging.emulator import Emulator, Surface, training_data
from rmc_lib.lsmc.polynomial import Polynomial
from rmc_lib.support import Array, ArrayLike, checks, stored_as
from rmc_lib.support.arrays import spread


@stored_as("SplineSurface")
@dataclass(frozen=True, eq=False, repr=False)
class SplineSurface:
    """The natural cubic spline through (`knots`, `values`), straight beyond the end knots."""

    knots: Array
    values: Array

    def predict(self, points: ArrayLike) -> Array:
        from scipy.interpolate import CubicSpline

        x = checks.points("points", points, 1)[:, 0]
        spline = CubicSpline(self.knots, self.values, bc_type="natural")
        inside = x.clip(self.knots[0], self.knots[-1])
        return spline(inside) + spline(inside, 1) * (x - inside)


@dataclass(frozen=True)
class NaturalSpline(Emulator):
    """The natural cubic spline through the values, in one dimension (Figure 2).

    The values at a repeated site are averaged, and beyond the outermost sites the spline continues
    as a straight line.
    """

    def fit(self, sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None) -> Surface:
        x, y, _ = training_data(checks.points("a spline's sites", sites, 1), values)
        knots, knot = np.unique(x[:, 0], return_inverse=True)
        if len(knots) == 1:
            return Polynomial(0).fit(x, y)
        return SplineSurface(knots, np.bincount(knot, y) / np.bincount(knot))


@dataclass(frozen=True, eq=False, repr=False)
class _Standardised:
    """Another library's function of standardised inputs."""

    name: str
    function: Callable[[Array], Array]
    centre: Array
    scale: Array

    def __repr__(self) -> str:
        return self.name

    def predict(self, points: ArrayLike) -> Array:
        x = checks.points("points", points, len(self.centre))
        return np.ravel(self.function((x - self.centre) / self.scale))


@dataclass(frozen=True)
class ThinPlateSpline(Emulator):
    """SciPy's smoothing thin-plate spline, on standardised inputs (eq. 3.13).

    Parameters
    ----------
    smoothing : float, default 1
        The weight of the roughness penalty. With 0 the spline interpolates.
    """

    smoothing: float = 1.0

    def __post_init__(self) -> None:
        checks.number("smoothing", self.smoothing, 0)

    def fit(self, sites: ArrayLike, values: ArrayLike, noise: ArrayLike | None = None) -> Surface:
        from scipy.interpolate import RBFInterpolator

        x, y, _ = training_data(sites, values)
        checks.site_count("the number of sites", len(x))
        centre = x.mean(axis=0)
        scale = spread(x)
        z = (x - centre) / scale
        if np.linalg.matrix_rank(z, tol=1e-7) < x.shape[1]:  # Too few sites to bend a plate.
            return Polynomial(1).fit(x, y)
        spline = RBFInterpolator(z, y, smoothing=self.smoothing)
        return _Standardised(repr(self), spline, centre, scale)
