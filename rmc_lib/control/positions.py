"""The martingale's move over one step: sum_k b_k(state) H_k(factors)."""

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from rmc_lib.emulators.kernels import Gaussian
from rmc_lib.emulators.radial import bump_basis
from rmc_lib.support import lanes
from rmc_lib.support.arrays import Array, Indices, clamp
from rmc_lib.support.compiled import compiled
from rmc_lib.support.parts import stored

_WIDTH = lanes.SINGLES
_TOP = 4


@cache
def hermite_terms(n_factors: int) -> Indices:
    """Rows of (factor, degree, factor, degree, 0): products of two Hermite polynomials.

    A 1 in the last column would multiply the term by the jump count less its mean.
    """
    top = {1: _TOP, 2: 3}.get(n_factors, 2)
    terms = [
        (a, d, a, 0, 0) for a in range(n_factors) for d in range(1, top + 1) if a < 5 or d == 1
    ]
    terms += [(a, 1, b, 1, 0) for a, b in itertools.combinations(range(min(n_factors, 3)), 2)]
    return np.array(terms)


def hermite(factors: Array, terms: Indices) -> Array:
    """A row of ones, and then the terms' values, each with mean 0 and variance 1."""
    z = factors.T.copy()
    table = [np.ones_like(z), z]
    for d in range(2, terms[:, 1].max() + 1):
        table.append((z * table[-1] - math.sqrt(d - 1) * table[-2]) / math.sqrt(d))
    return np.array([table[0][0], *(table[p][a] * table[q][b] for a, p, b, q, _ in terms)])


@compiled
def _gains(
    points: Array,
    frame: Array,
    centres: Any,
    weights: Any,
    terms: Indices,
    factors: Array,
    jumps: Array,
    out: Array,
) -> None:
    """`frame` has rows of low, high, origin and scale; `weights` has shape (sets, basis, terms).

    Single precision will do, since any function of the state is a valid b_k.
    """
    n, dim = points.shape
    m, n_terms, n_sets = factors.shape[1], len(terms), len(weights)
    x, table = lanes.scratch(weights, dim + 1), lanes.scratch(weights, m * (_TOP + 1))
    values, totals = lanes.scratch(weights, n_terms), lanes.scratch(weights, n_sets)
    for first in range(0, n, _WIDTH):
        size = _WIDTH if first + _WIDTH <= n else n - first
        for i in range(_WIDTH):
            row = first + i if i < size else first
            for j in range(dim):
                p, low, high = points[row, j], frame[0, j], frame[1, j]
                x[j * _WIDTH + i] = (
                    (low if p < low else high if p > high else p) - frame[2, j]
                ) * frame[3, j]
            for a in range(m):
                table[(m + a) * _WIDTH + i] = factors[row, a]
            x[dim * _WIDTH + i] = jumps[row] if len(jumps) else 0.0
        for a in range(m):
            z = lanes.load(table, (m + a) * _WIDTH)
            lanes.store(table, a * _WIDTH, 1.0)
            lanes.store(table, (2 * m + a) * _WIDTH, (z * z - 1.0) * 2**-0.5)
            lanes.store(table, (3 * m + a) * _WIDTH, z * (z * z - 3.0) * 6**-0.5)
            lanes.store(table, (4 * m + a) * _WIDTH, (z * z * (z * z - 6.0) + 3.0) * 24**-0.5)
        for k in range(n_terms):
            term = lanes.load(table, (terms[k, 1] * m + terms[k, 0]) * _WIDTH)
            term *= lanes.load(table, (terms[k, 3] * m + terms[k, 2]) * _WIDTH)
            lanes.store(
                values, k * _WIDTH, term * lanes.load(x, dim * _WIDTH) if terms[k, 4] else term
            )
        for s in range(n_sets):
            lanes.store(totals, s * _WIDTH, 0.0)
        for b in range(weights.shape[1]):
            basis = lanes.filled(weights, 1.0)
            if b < len(centres):
                square = lanes.filled(weights, 0.0)
                for j in range(dim):
                    gap = lanes.load(x, j * _WIDTH) - centres[b, j]
                    square += gap * gap
                basis = lanes.exp(square * -0.5)
            elif b > len(centres):
                basis = lanes.load(x, (b - len(centres) - 1) * _WIDTH)
            for s in range(n_sets):
                mixed = lanes.filled(weights, 0.0)
                for k in range(n_terms):
                    mixed += weights[s, b, k] * lanes.load(values, k * _WIDTH)
                lanes.store(totals, s * _WIDTH, lanes.load(totals, s * _WIDTH) + mixed * basis)
        for s in range(n_sets):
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
    def _packed(self) -> tuple[Array, Any, Any]:
        origin, scale = self.centres[0], 1 / self.kernel.lengths
        weights = np.concatenate([self.bumps, self.planes], axis=2).transpose(0, 2, 1)
        if weights.shape[1:] != (len(self.centres) + 1 + len(origin), len(self.terms)):
            raise ValueError("the control variate's coefficients do not match its basis")
        centres = ((self.centres - origin) * scale).astype(np.float32)
        return np.vstack([self.bounds, origin, scale]), centres, weights.astype(np.float32, "C")

    def gains(self, points: Array, factors: Array, jumps: Array | None) -> Array:
        """Of shape (sets, n)."""
        terms = self.terms
        known = terms.min() >= 0 and terms[:, 1:4:2].max() <= _TOP
        if (
            points.shape[1] != self.centres.shape[1]
            or not known
            or terms[:, 0:3:2].max() >= factors.shape[1]
        ):
            raise ValueError("the control variate was learnt for other features or shocks")
        out = np.empty((len(self.bumps), len(points)))
        _gains(points, *self._packed, terms, factors, np.empty(0) if jumps is None else jumps, out)
        return out
