"""Stationary covariance kernels with a length for each coordinate.

A kernel is its `correlation`. The built-in ones also name a loop of kernel_loops.py, which computes
the same numbers several times faster, and a test holds the loop to the formula.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rmc_lib.kriging.evaluators import ByFormula, ByLoop
from rmc_lib.kriging.kernel_loops import FastLoop
from rmc_lib.support import (
    Array,
    ArrayLike,
    Floats,
    blocks,
    checks,
    in_threads,
    once_each,
    stored_as,
)

_ENTRIES_PER_TASK = 6_000_000


@dataclass(frozen=True, eq=False)
class Kernel:
    """The base class of the covariance kernels for kriging.

    The covariance of two points is variance * correlation(r), where r is the Euclidean norm of (x -
    x') / lengths.

    To add a kernel, subclass this and write `correlation`. If it has further parameters, make the
    subclass a frozen dataclass with those fields. They stay fixed while the length scales are
    fitted.

    Parameters
    ----------
    lengths : float or array of shape (dim,), optional
        The length scales, in the units of the coordinates. If you leave them out, they and the
        variance are fitted by maximum likelihood.
    variance : float, default 1
        The prior variance, in the squared units of the values.
    product : bool, default False
        Whether to multiply one-dimensional kernels, as DiceKriging does. Otherwise the kernel is a
        function of the Euclidean distance.

    Examples
    --------
    >>> class RationalQuadratic(rmc.Kernel):
    ...     def correlation(self, r):
    ...         return (1 + r**2 / 4) ** -2
    >>> fit = rmc.Kriging(RationalQuadratic(lengths=1)).fit([0], [1], noise=0)
    >>> fit.predict([2]).round(4)
    array([0.25])
    """

    lengths: ArrayLike | None = None
    variance: float = 1.0
    product: bool = False

    def __init_subclass__(cls) -> None:
        """Refuse a subclass that would change the fit and not the prediction, or lose a setting."""
        if "matrix" in vars(cls):
            raise TypeError(f"{cls.__name__} must override correlation(r), and not matrix")
        if "__init__" in vars(cls) and "__dataclass_fields__" not in vars(cls):
            raise TypeError(
                f"{cls.__name__} must not define __init__: mark it @dataclass(frozen=True), and "
                "list its further parameters as fields"
            )

    def __post_init__(self) -> None:
        checks.field(self, "lengths", partial(checks.vector, low=0, strict=True))
        checks.field(self, "variance", checks.positive)
        if self._fast_loop() is None:
            self._check_formula()

    def correlation(self, r: Array) -> Array:
        """Return the correlations at the distances `r`, in units of the length scales.

        `r` may be an array of any shape, and the result has the same shape.
        """
        raise TypeError("a kernel must be a subclass of Kernel that defines correlation(r)")

    def _check_formula(self) -> None:
        formula = ByFormula(self.correlation, np.ones(1), self.product)
        nearest = formula.at(np.array([[1e-12, 0.1], [1.0, 10.0]]))[0, 0]
        if nearest < 0.99:
            raise ValueError(f"correlation(r) must be 1 at r = 0, got {nearest:.4g}")

    def _fast_loop(self) -> FastLoop | None:
        """The loop that was written beside the formula. A subclass's new formula has none."""
        author = next(kind for kind in type(self).__mro__ if "correlation" in vars(kind))
        return vars(author).get("_loop")

    @property
    def length_scales(self) -> Array:
        """The length scales as an array, which is empty if they have yet to be fitted."""
        return np.asarray(() if self.lengths is None else self.lengths)

    @once_each
    def _evaluator(self, dim: int) -> ByFormula | ByLoop:
        if len(self.length_scales) not in (1, dim):
            got = checks.shown(self.lengths)
            raise ValueError(f"lengths must be one number or {dim}, got {got}")
        lengths = self.length_scales * np.ones(dim)
        if loop := self._fast_loop():
            return ByLoop(loop, lengths, self.product)
        return ByFormula(self.correlation, lengths, self.product)

    def fill(self, sites: Array, weights: Floats, points: Array, out: Array) -> Array:
        """Write `weights` times the correlations of `sites` with `points` into `out`.

        `out` has either a row for each site, or a single row that receives their sum.
        """
        dim = sites.shape[1]
        if points.shape[1] != dim:
            raise ValueError(f"points must have {dim} coordinates, got {points.shape[1]}")
        self._evaluator(dim).fill(sites, weights, points, out)
        return out

    def matrix(self, sites: Array, points: Array) -> Array:
        """Return the (n, m) covariances between `sites` (n, dim) and `points` (m, dim)."""
        out = np.empty((len(sites), len(points)))
        return self.fill(sites, np.full(len(sites), self.variance), points, out)

    def correlation_sum(self, sites: Array, weights: Floats, points: Array) -> Array:
        """Return, for each of the `points`, its correlations with the `sites` summed by `weights`.

        This stores no matrix, and computes in the floating-point precision of the weights.
        """
        out = np.empty((1, len(points)), np.float32 if weights.dtype == np.float32 else float)
        if len(sites) * len(points) <= _ENTRIES_PER_TASK:
            return self.fill(sites, weights, points, out)[0]
        parts = blocks(len(points), _ENTRIES_PER_TASK // len(sites))
        list(in_threads(lambda s: self.fill(sites, weights, points[s], out[0, s][None]), parts))
        return out[0]

    def slopes(self, sites: Array, points: Array) -> Array:
        """Differentiate the covariances of `points` with `sites`, giving shape (m, dim, n)."""
        return self._evaluator(sites.shape[1]).slopes(sites, points, self.variance)

    def slope_variances(self, dim: int) -> Array:
        """Return the prior variance of each of the `dim` partial derivatives."""
        return self._evaluator(dim).slope_variances(self.variance)

    def length_gradient(self, sites: Array, weights: Array, covariance: Array) -> Array:
        """Return, for each length scale, the sum of `weights` times dK / d log length.

        K is the `covariance` matrix of the `sites`, and the sum runs below its diagonal.
        """
        evaluator = self._evaluator(sites.shape[1])
        return evaluator.length_gradient(sites, weights, covariance, self.variance)


@stored_as("Gaussian")
class Gaussian(Kernel):
    """The Gaussian, or squared-exponential, kernel (eq. 3.3).

    With r as the Euclidean norm of (x - x') / lengths, the covariance is::

        variance * exp(-r^2 / 2)

    Parameters
    ----------
    lengths : float or array of shape (dim,), optional
        The length scales, in the units of the coordinates. If you leave them out, they and the
        variance are fitted by maximum likelihood.
    variance : float, default 1
        The prior variance, in the squared units of the values.
    product : bool, default False
        This has no effect, because the product and the Euclidean form of this kernel are equal.
    """

    _loop = FastLoop(unit=math.sqrt(0.5), gaussian=True)

    def correlation(self, r: Array) -> Array:
        return np.exp(-(r**2) / 2)


@stored_as("Matern52")
class Matern52(Kernel):
    """The Matérn-5/2 kernel, whose functions are twice differentiable (eq. 3.4).

    With r as the Euclidean norm of (x - x') / lengths, the covariance is::

        variance * (1 + sqrt(5) r + 5 r^2 / 3) exp(-sqrt(5) r)

    Parameters
    ----------
    lengths : float or array of shape (dim,), optional
        The length scales, in the units of the coordinates. If you leave them out, they and the
        variance are fitted by maximum likelihood.
    variance : float, default 1
        The prior variance, in the squared units of the values.
    product : bool, default False
        Whether to multiply one-dimensional kernels, as DiceKriging does. Otherwise the kernel is a
        function of the Euclidean distance, as in the paper's formulas.
    """

    _loop = FastLoop(unit=math.sqrt(5), quadratic=1 / 3)

    def correlation(self, r: Array) -> Array:
        a = math.sqrt(5) * r
        return (1 + a + a**2 / 3) * np.exp(-a)


@stored_as("Matern32")
class Matern32(Kernel):
    """The Matérn-3/2 kernel, whose functions are once differentiable.

    With r as the Euclidean norm of (x - x') / lengths, the covariance is::

        variance * (1 + sqrt(3) r) exp(-sqrt(3) r)

    Parameters
    ----------
    lengths : float or array of shape (dim,), optional
        The length scales, in the units of the coordinates. If you leave them out, they and the
        variance are fitted by maximum likelihood.
    variance : float, default 1
        The prior variance, in the squared units of the values.
    product : bool, default False
        Whether to multiply one-dimensional kernels, as DiceKriging does. Otherwise the kernel is a
        function of the Euclidean distance, as in the paper's formulas.
    """

    _loop = FastLoop(unit=math.sqrt(3))

    def correlation(self, r: Array) -> Array:
        a = math.sqrt(3) * r
        return (1 + a) * np.exp(-a)
