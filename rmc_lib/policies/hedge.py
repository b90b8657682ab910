"""A martingale control variate, learnt from the problem alone.

Over one step the option's value moves by about sum_k b_k(state) H_k(factors), where the H_k are
Hermite polynomials: a delta hedge, a gamma hedge and so on. Each H_k has mean zero given the
state, so the sum over steps is a martingale whatever the b_k are. A poor fit of the b_k costs
variance and never adds bias.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numba import njit
from scipy.linalg import cho_factor, cho_solve

from rmc_lib.designs.probabilistic import draw_states, head_starts
from rmc_lib.designs.spread import far_apart
from rmc_lib.emulators.kernels import Gaussian
from rmc_lib.features.maps import Features, featured
from rmc_lib.policies.factors import Factors, suggest_factors
from rmc_lib.problem.problem import Problem
from rmc_lib.simulation.paths import has_shocks, move
from rmc_lib.support.arrays import Array, Indices, blocks, clamp, spread
from rmc_lib.support.progress import progress
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import in_threads

_WIDEN = 0.5
_RIDGE = 0.02
_ITERATIONS = 3


@cache
def _terms(n_factors: int) -> Indices:
    """Rows of (factor, degree, factor, degree): products of two Hermite polynomials."""
    top = {1: 4, 2: 3}.get(n_factors, 2)
    terms = [(a, d, a, 0) for a in range(n_factors) for d in range(1, top + 1) if a < 5 or d == 1]
    terms += [(a, 1, b, 1) for a, b in itertools.combinations(range(min(n_factors, 3)), 2)]
    return np.array(terms)


@njit(cache=True, nogil=True)
def _hermite(factors: Array, terms: Indices) -> Array:
    """The terms' values, of shape (terms, n), each with mean 0 and variance 1."""
    n, m = factors.shape
    if terms[:, ::2].max() >= m:
        raise ValueError("the hedge was learnt for a model with more shocks than this one")
    table = np.empty((m, terms[:, 1].max() + 1, n))
    for a in range(m):
        for i in range(n):
            table[a, 0, i], table[a, 1, i] = 1.0, factors[i, a]
        for d in range(2, table.shape[1]):
            ahead, behind = 1 / np.sqrt(d), np.sqrt((d - 1) / d)
            z, last, before, new = table[a, 1], table[a, d - 1], table[a, d - 2], table[a, d]
            for i in range(n):
                new[i] = ahead * z[i] * last[i] - behind * before[i]
    out = np.empty((len(terms), n))
    for k in range(len(terms)):
        first, second = table[terms[k, 0], terms[k, 1]], table[terms[k, 2], terms[k, 3]]
        for i in range(n):
            out[k, i] = first[i] * second[i]
    return out


@njit(cache=True, nogil=True)
def _plane(points: Array, origin: Array, lengths: Array) -> Array:
    """A constant and the standardised features, of shape (features + 1, n)."""
    out = np.ones((points.shape[1] + 1, len(points)))
    for j in range(points.shape[1]):
        for i in range(len(points)):
            out[j + 1, i] = (points[i, j] - origin[j]) / lengths[j]
    return out


@dataclass(frozen=True, eq=False, repr=False)
class Positions:
    """The b_k for one step, as Gaussian bumps around `centres` plus a plane.

    `bumps` and `planes` have a row of coefficients for each of the `terms`. Features are held
    within `bounds`.
    """

    kernel: Gaussian
    centres: Array
    bounds: Array
    terms: Indices
    bumps: Array
    planes: Array

    def basis(self, points: Array) -> Array:
        """The bumps and then the plane, of shape (centres + features + 1, n)."""
        held = clamp(points, self.bounds)
        plane = _plane(held, self.centres[0], self.kernel.lengths)
        return np.vstack([self.kernel.matrix(self.centres, held), plane])

    def gain(self, points: Array, factors: Array) -> Array:
        """sum_k b_k(points) H_k(factors)."""
        held, hermite = clamp(points, self.bounds), _hermite(factors, self.terms)
        plane = _plane(held, self.centres[0], self.kernel.lengths)
        bumps = self.kernel.mixture(self.centres, self.bumps, held, hermite)
        return bumps + np.einsum("ji,ji->i", self.planes.T @ hermite, plane)


@dataclass(frozen=True, eq=False, repr=False)
class Hedge:
    """Positions for each step that takes time. Made by `learn_hedge`."""

    problem: Problem
    factors: Factors
    features: Features
    steps: list[Positions | None]

    def increment(self, index: int, states: Array, shocks: Array) -> Array:
        """The martingale's change from `states` to date `index`, in that date's money."""
        positions = self.steps[index]
        assert positions is not None, "a step of no length has no shocks"
        return positions.gain(*self.view(index, states, shocks))

    def view(self, index: int, states: Array, shocks: Array) -> tuple[Array, Array]:
        """The features before step `index`, and its factors."""
        date = self.problem.dates[index - 1] if index else 0.0
        points = featured(self.features, self.problem, date, states)
        return points, self.factors(self.problem, states, shocks)


def _blank_positions(points: Array, n_factors: int, rng: np.random.Generator) -> Positions:
    sample = points[:: max(len(points) // 2000, 1)]
    bounds = np.quantile(sample, [0.001, 0.999], axis=0)
    sample = sample.clip(*bounds)
    # Later features tend to matter less, so they get longer lengths.
    scale = spread(sample) * (1 + 0.5 * np.arange(points.shape[1])) ** 0.5
    centres = sample[far_apart(sample / scale, min(24 * points.shape[1], 64), rng)]
    gaps = np.linalg.norm((centres[:, None] - centres) / scale, axis=2)
    gap = np.sort(gaps, axis=1)[:, min(2, len(centres) - 1)].mean() or 1.0
    kernel = Gaussian(1.5 * gap * scale)
    return Positions(kernel, centres, bounds, _terms(n_factors), np.empty(0), np.empty(0))


def _regress(basis: Array, hermite: Array, target: Array) -> Array:
    """Ridge coefficients of `target` on every product of a basis row and a Hermite row.

    The Hermite rows are orthonormal in expectation, so the normal equations are nearly one small
    Gram matrix repeated. Conjugate gradients with that as preconditioner need few steps.
    """
    # Two halves, so that two cores can share the products.
    halves = blocks(len(target), len(target) // 2 + 1)

    def summed(work: Callable[[Array, Array, Array], Array]) -> Array:
        first, second = in_threads(lambda s: work(basis[:, s], hermite[:, s], target[s]), halves)
        return first + second

    def times(coefficients: Array, b: Array, h: Array, _: Array) -> Array:
        return (h * np.einsum("ki,ki->i", coefficients @ b, h)) @ b.T

    gram = cho_factor(summed(lambda b, h, y: b @ b.T) + _RIDGE * np.eye(len(basis)))
    solution = np.zeros((len(hermite), len(basis)))
    solution[0] = level = cho_solve(gram, basis @ target)
    residual = summed(lambda b, h, y: (h * (y - level @ b)) @ b.T) - _RIDGE * solution
    direction, last_size = np.zeros_like(solution), 1.0
    for _ in range(_ITERATIONS):
        eased = cho_solve(gram, residual.T).T
        size = np.vdot(residual, eased)
        if size <= 1e-24 * (target @ target):
            break
        direction, last_size = eased + size / last_size * direction, size
        image = summed(partial(times, direction)) + _RIDGE * direction
        length = size / np.vdot(direction, image)
        solution += length * direction
        residual -= length * image
    return solution


def pilot_size(problem: Problem) -> int:
    """The paths from which a hedge is learnt."""
    return 8 * int(np.clip(30_000 // problem.n_dates, 500, 2500))


def learn_hedge(problem: Problem, start: Array, seed: int) -> Hedge | None:
    """Fit the positions by value iteration on pilot paths; None if the model hides its shocks."""
    if not has_shocks(problem):
        return None
    hedge = Hedge(problem, *suggest_factors(problem), [None] * problem.n_dates)
    indices = np.flatnonzero(problem.steps).tolist()
    extras = head_starts(problem, _WIDEN)

    def pilot(block: int) -> list[tuple[Array, Array, Array]]:
        rng, records = stream(seed, Purpose.HEDGE, block), []
        states = draw_states(problem, extras[block], pilot_size(problem) // len(extras), rng, start)
        for index in indices:
            moved, shocks = move(problem, index, states, rng, True)
            assert shocks is not None
            records.append((*hedge.view(index, states, shocks), problem.reward(moved)))
            states = moved
        return records

    pilots = list(in_threads(pilot, range(len(extras))))
    rng, continuation = stream(seed, Purpose.HEDGE), np.zeros(1)
    for index in progress(reversed(indices), len(indices), "hedge"):
        parts = zip(*(records.pop() for records in pilots), strict=True)
        points, factors, reward = (np.concatenate(part) for part in parts)
        blank = _blank_positions(points, factors.shape[1], rng)
        basis = blank.basis(points)
        hermite = np.vstack([np.ones(len(points)), _hermite(factors, blank.terms)])
        solution = _regress(basis, hermite, np.maximum(reward, continuation))
        bumps, planes = np.hsplit(solution[1:], [len(blank.centres)])
        hedge.steps[index] = replace(blank, bumps=bumps.copy(), planes=planes.copy())
        continuation = problem.discounts[index] * (solution[0] @ basis)
    return hedge
