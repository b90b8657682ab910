"""The martingale's move over one step: sum_k b_k(state) H_k(factors)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmc_lib.control.hermite import hermite
from rmc_lib.kriging.kernels import Gaussian
from rmc_lib.regressions.radial import bump_basis
from rmc_lib.support import simd
from rmc_lib.support.arrays import Array, Floats, Indices, clamp
from rmc_lib.support.compiled import compiled
from rmc_lib.support.storable import stored

_WIDTH = simd.SINGLES


@compiled
def _gains(
    points: Array, frame: Array, centres: Floats, weights: Floats, terms: Floats, out: Array
) -> None:
    """`frame` has rows of low, high, origin and scale; `weights` has shape (sets, basis, terms).

    Single precision will do, since any function of the state is a valid b_k.
    """
    n, dim = points.shape
    x = simd.scratch(weights, dim)
    values = simd.scratch(weights, len(terms))
    totals = simd.scratch(weights, len(weights))
    for first in range(0, n, _WIDTH):
        size = _WIDTH if first + _WIDTH <= n else n - first
        for i in range(_WIDTH):
            for j in range(dim):
                point = points[first + i if i < size else first, j]
                point = frame[0, j] if point < frame[0, j] else point
                point = frame[1, j] if point > frame[1, j] else point
                x[j * _WIDTH + i] = (point - frame[2, j]) * frame[3, j]
        for k in range(len(terms)):
            simd.store(values, k * _WIDTH, simd.load(terms, k * terms.shape[1] + first))
        for s in range(len(weights)):
            simd.store(totals, s * _WIDTH, 0.0)
        for b in range(weights.shape[1]):
            basis = simd.filled(weights, 1.0)
            if b < len(centres):
                square = simd.filled(weights, 0.0)
                for j in range(dim):
                    gap = simd.load(x, j * _WIDTH) - centres[b, j]
                    square += gap * gap
                basis = simd.exp(square * -0.5)
            elif b > len(centres):
                basis = simd.load(x, (b - len(centres) - 1) * _WIDTH)
            for s in range(len(weights)):
                mixed = simd.filled(weights, 0.0)
                for k in range(len(terms)):
                    mixed += weights[s, b, k] * simd.load(values, k * _WIDTH)
                simd.store(totals, s * _WIDTH, simd.load(totals, s * _WIDTH) + mixed * basis)
        for s in range(len(weights)):
            for i in range(size):
                out[s, first + i] = totals[s * _WIDTH + i]


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Positions:
    """The b_k for one step, as Gaussian bumps around `centres` plus a plane.

    `bumps` and `planes` have shape (sets, terms, coefficients), with a set for each of a few
    numbers of rights. Features are held within `bounds`.
    """

    kernel: Gaussian
    centres: Array
    bounds: Array
    terms: Indices
    bumps: Array
    planes: Array

    def basis(self, points: Array) -> Array:
        """The bumps and then the plane, of shape (centres + features + 1, n)."""
        return bump_basis(self.kernel, self.centres, clamp(points, self.bounds))

    @cached_property
    def _packed(self) -> tuple[Array, Floats, Floats]:
        origin, scale = self.centres[0], 1 / self.kernel.length_scales
        weights = np.concatenate([self.bumps, self.planes], axis=2).transpose(0, 2, 1)
        if weights.shape[1:] != (len(self.centres) + 1 + len(origin), len(self.terms)):
            raise ValueError("the control variate's coefficients do not match its basis")
        centres = ((self.centres - origin) * scale).astype(np.float32)
        return np.vstack([self.bounds, origin, scale]), centres, weights.astype(np.float32, "C")

    def gains(self, points: Array, factors: Array, jumps: Array | None) -> Array:
        """The martingale's move on each path, of shape (sets, n)."""
        if points.shape[1] != self.centres.shape[1]:
            raise ValueError("the control variate was learnt for other features")
        out = np.empty((len(self.bumps), len(points)))
        _gains(points, *self._packed, hermite(factors, self.terms, jumps, pad=_WIDTH), out)
        return out
