"""Compiled loops over kernel entries.

Each takes `scale`, which turns coordinates into the kernel's natural units: divided by the
lengths and multiplied by sqrt(1/2), sqrt(3) or sqrt(5). The correlation at distance a is then
exp(-a^2), (1 + a) exp(-a) or (1 + a + a^2/3) exp(-a). `quadratic` is that a^2 coefficient.

Points go through in padded groups of fixed width, so that the loops vectorise and a point's
result does not depend on its neighbours. numba's cache misses edits to callees in other files,
so all of them live here.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from rmc_lib.support.arrays import Array

GAUSSIAN, EUCLIDEAN, PRODUCT = range(3)

_WIDTH = 64
_FAST: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"contract", "nnan", "nsz"},
    "error_model": "numpy",
}
_ROUNDER = 1.5 * 2**52 + 1023
_EXP: tuple[Any, ...] = tuple(
    Chebyshev.interpolate(np.exp, 9, domain=[-0.3466, 0.3466]).convert(kind=Polynomial).coef
)


@intrinsic
def _power_of_two(context: Any, rounded: Any) -> Any:
    """2^n from n + _ROUNDER, whose low bits hold the biased exponent."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(64))
        return builder.bitcast(builder.shl(bits, ir.Constant(ir.IntType(64), 52)), ir.DoubleType())

    return types.float64(types.float64), generate


@njit(inline="always", **_FAST)
def _exp_minus(a: float) -> float:
    """exp(-a) for a >= 0, to 2e-14. Unlike numba's own exp, it vectorises.

    The cap keeps products of far-apart entries out of the slow subnormal range.
    """
    a = a if a < 150.0 else 150.0
    rounded = _ROUNDER - a * 1.4426950408889634
    r = (_ROUNDER - rounded) * 0.6931471805599453 - a
    c = _EXP
    r2 = r * r
    even = c[0] + r2 * (c[2] + r2 * (c[4] + r2 * (c[6] + r2 * c[8])))
    odd = c[1] + r2 * (c[3] + r2 * (c[5] + r2 * (c[7] + r2 * c[9])))
    return (even + r * odd) * _power_of_two(rounded)  # type: ignore[call-arg]


@njit(inline="always", **_FAST)
def _matern(quadratic: float, a: float) -> float:
    return 1.0 + a * (1.0 + quadratic * a)


@njit(inline="always", **_FAST)
def _buffer(size: int) -> Array:
    """Zeros that start on a cache line: a vector that straddles two costs double."""
    raw = np.zeros(size + 8)
    skip = -np.int64(raw.ctypes.data) % 64 // 8
    return raw[skip : skip + size]


@njit(inline="always", **_FAST)
def _load(points: Array, first: int, scale: Array, group: Array) -> int:
    size = min(_WIDTH, len(points) - first)
    for i in range(size):
        for j in range(len(scale)):
            group[j * _WIDTH + i] = points[first + i, j] * scale[j]
    return size


@njit(inline="always", **_FAST)
def _correlations(
    form: int, quadratic: float, sites: Array, k: int, scale: Array, group: Array, row: Array
) -> None:
    """Fill the first half of `row` with the correlations between site k and the group."""
    # The first coordinate sets the sums, which saves a pass that would only clear them.
    centre = sites[k, 0] * scale[0]
    if form == PRODUCT:
        for i in range(_WIDTH):
            a = row[i] = abs(group[i] - centre)
            row[_WIDTH + i] = _matern(quadratic, a)
        for j in range(1, len(scale) - 1, 2):  # In pairs, which halves the loads and stores.
            centre, second = sites[k, j] * scale[j], sites[k, j + 1] * scale[j + 1]
            for i in range(_WIDTH):
                a = abs(group[np.uint64(j * _WIDTH + i)] - centre)
                b = abs(group[np.uint64((j + 1) * _WIDTH + i)] - second)
                row[i] += a + b
                row[_WIDTH + i] *= _matern(quadratic, a) * _matern(quadratic, b)
        if len(scale) % 2 == 0:
            last = len(scale) - 1
            centre = sites[k, last] * scale[last]
            for i in range(_WIDTH):
                a = abs(group[np.uint64(last * _WIDTH + i)] - centre)
                row[i] += a
                row[_WIDTH + i] *= _matern(quadratic, a)
        for i in range(_WIDTH):
            row[i] = row[_WIDTH + i] * _exp_minus(row[i]) if row[i] < 150.0 else 0.0
        return
    for i in range(_WIDTH):
        row[i] = (group[i] - centre) ** 2
    for j in range(1, len(scale)):
        centre = sites[k, j] * scale[j]
        for i in range(_WIDTH):
            gap = group[np.uint64(j * _WIDTH + i)] - centre
            row[i] += gap * gap
    if form == GAUSSIAN:
        for i in range(_WIDTH):
            row[i] = _exp_minus(row[i])
    else:
        for i in range(_WIDTH):
            a = math.sqrt(row[i])
            row[i] = (1.0 + a + quadratic * row[i]) * _exp_minus(a)


@njit(cache=True, **_FAST)
def matrix(
    form: int, quadratic: float, scale: Array, sites: Array, variance: float, points: Array
) -> Array:
    """The covariances, of shape (sites, points)."""
    out = np.empty((len(sites), len(points)))
    group, row = _buffer(len(scale) * _WIDTH), _buffer(2 * _WIDTH)
    for first in range(0, len(points), _WIDTH):
        size = _load(points, first, scale, group)
        for k in range(len(sites)):
            _correlations(form, quadratic, sites, k, scale, group, row)
            for i in range(size):
                out[k, np.uint64(first + i)] = variance * row[i]
    return out


@njit(cache=True, **_FAST)
def weighted_sum(
    form: int, quadratic: float, scale: Array, sites: Array, weights: Array, points: Array
) -> Array:
    """For each point, the sum over sites of weight times correlation."""
    out = np.zeros(len(points))
    if len(points) <= _WIDTH // 2:  # A group would be mostly padding, so group the sites instead.
        rows = matrix(form, quadratic, scale, points, 1.0, sites)
        for k in range(len(sites)):
            for i in range(len(points)):
                out[i] += weights[k] * rows[i, k]
        return out
    group, row, total = _buffer(len(scale) * _WIDTH), _buffer(2 * _WIDTH), _buffer(_WIDTH)
    for first in range(0, len(points), _WIDTH):
        size = _load(points, first, scale, group)
        for i in range(_WIDTH):
            total[i] = 0.0
        for k in range(len(sites)):
            _correlations(form, quadratic, sites, k, scale, group, row)
            weight = weights[k]
            for i in range(_WIDTH):
                total[i] += weight * row[i]
        for i in range(size):
            out[first + i] = total[i]
    return out


@njit(cache=True, **_FAST)
def gaussian_mixture(
    scale: Array, sites: Array, weights: Array, points: Array, shares: Array
) -> Array:
    """Several Gaussian `weighted_sum`s, a row of `weights` each, added up by `shares` (sums, n)."""
    out = np.zeros(len(points))
    group, rows = _buffer(len(scale) * _WIDTH), _buffer(len(sites) * _WIDTH)
    row, sums = _buffer(2 * _WIDTH), np.empty((len(weights), _WIDTH))
    for first in range(0, len(points), _WIDTH):
        size = _load(points, first, scale, group)
        for k in range(len(sites)):
            _correlations(GAUSSIAN, 0.0, sites, k, scale, group, row)
            for i in range(_WIDTH):
                rows[np.uint64(k * _WIDTH + i)] = row[i]
        np.dot(weights, rows.reshape(len(sites), _WIDTH), sums)
        for m in range(len(weights)):
            for i in range(size):
                out[np.uint64(first + i)] += sums[m, i] * shares[m, np.uint64(first + i)]
    return out


@njit(inline="always", **_FAST)
def _steepness(quadratic: float, a: float) -> float:
    """-k'(a) / (a k(a)) of a Matérn correlation k."""
    return (1.0 - 2.0 * quadratic + quadratic * a) / _matern(quadratic, a)


@njit(inline="always", **_FAST)
def _steepness_row(
    form: int, quadratic: float, columns: Array, point: Array, j: int, out: Array
) -> None:
    """The steepness along coordinate j between a point and the first len(out) columns.

    Only the product form differs by coordinate; the others keep the row made for j = 0.
    """
    if form == PRODUCT:
        for i in range(len(out)):
            out[i] = _steepness(quadratic, abs(columns[j, i] - point[j]))
    elif j == 0:
        out[:] = 2.0 if form == GAUSSIAN else 0.0
        if form == EUCLIDEAN:
            for m in range(len(point)):
                for i in range(len(out)):
                    out[i] += (columns[m, i] - point[m]) ** 2
            for i in range(len(out)):
                out[i] = _steepness(quadratic, math.sqrt(out[i]))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def length_gradient(form: int, quadratic: float, scaled: Array, weighted: Array) -> Array:
    """The sum below the diagonal of weighted[k, i] times d log K[k, i] / d log length."""
    n, dim = scaled.shape
    columns, buffer, out = scaled.T.copy(), np.empty(n), np.zeros(dim)
    for k in range(1, n):
        steep = buffer[:k]
        for j in range(dim):
            _steepness_row(form, quadratic, columns, scaled[k], j, steep)
            total, centre = 0.0, scaled[k, j]
            for i in range(k):
                total += weighted[k, i] * steep[i] * (columns[j, i] - centre) ** 2
            out[j] += total
    return out


@njit(cache=True, **_FAST)
def log_slopes(form: int, quadratic: float, sites: Array, points: Array) -> Array:
    """d log K / d point for scaled inputs, of shape (points, dim, sites)."""
    columns, steep = sites.T.copy(), np.empty(len(sites))
    out = np.empty((len(points), points.shape[1], len(sites)))
    for k in range(len(points)):
        for j in range(points.shape[1]):
            _steepness_row(form, quadratic, columns, points[k], j, steep)
            for i in range(len(sites)):
                out[k, j, i] = steep[i] * (columns[j, i] - points[k, j])
    return out
