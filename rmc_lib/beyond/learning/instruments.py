"""Functions of a step's shocks whose mean is exactly zero: what a control variate can hold."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rmc_lib.beyond.control.hermite import Term, charlier, hermite, times_jumps
from rmc_lib.beyond.models.laws import response, surprises, tested_forward
from rmc_lib.beyond.models.shocks import FEW_PRICES, Shocks, model_with_returns, shock_source
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, Floats, Indices, once_each, stored_as
from rmc_lib.support.arrays import spread

_MOST_DIRECTIONS = 200
_MOST_CURVED = 128


@stored_as("Instruments")
@dataclass(frozen=True, eq=False, repr=False)
class Instruments:
    """The Hermite `terms` of the normals along orthonormal `directions` (shocks, factors), and a
    centred quadratic form Q of the normals, of variance 1, for each matrix in `curvature`.

    Each Q also serves squared, and times its price's factor: that product is odd, so its mean is 0.
    Given each price's `returns_sd`, their returns serve too.
    """

    directions: Array
    curvature: Array
    terms: Indices
    returns_sd: tuple[float, ...] = ()

    def summary(self, shocks: Shocks) -> Floats:
        """All that is needed of the shocks: for each path its factors, forms, jumps and returns."""
        z = shocks.normals
        forms = [np.einsum("ij,ij->i", z @ matrix, z) - matrix.trace() for matrix in self.curvature]
        if shocks.jumps is None:
            jumps = np.zeros(len(z))
        else:
            jumps = charlier(shocks.jumps)[0]
        returns = np.zeros((len(z), len(self.returns_sd)))
        if self.returns_sd and shocks.returns is not None:
            returns = shocks.returns / self.returns_sd
        return np.column_stack([z @ self.directions, *forms, jumps, returns]).astype(np.float32)

    def values(self, summary: Floats) -> Floats:
        """Of shape (instruments, n)."""
        factors, rest = np.split(summary.T, [self.directions.shape[1]])
        forms, jumps, returns = np.split(rest, [len(self.curvature), len(self.curvature) + 1])
        products = hermite(factors.T.astype(float, "C"), self.terms, jumps.astype(float, "C"))
        # The divisors bring the other kinds to a variance of about 1, like the products.
        odd = factors[: len(forms)] * forms / 2
        squared = (forms**2 - 1) / 3
        return np.vstack([products, forms, odd, squared, returns])


def _directions(slopes: Array, n_assets: int) -> tuple[Array, int]:
    """Those in which the state responds, and how many of the first stand for one price each.

    `slopes` (shocks, dim) is the response of the standardised state to each shock.
    """
    # If the prices move distinctly, each gets the orthonormal direction that is nearest its own.
    left, sizes, right = np.linalg.svd(slopes[:, :n_assets], full_matrices=False)
    distinct = len(sizes) == n_assets and sizes[-1] > 0.2 * sizes[0]
    own = left @ right if distinct else left[:, :0]

    # Then come the principal directions of what is left: all of few shocks, or else the strong.
    others, sizes, _ = np.linalg.svd(slopes - own @ (own.T @ slopes), full_matrices=False)
    n_shocks = len(slopes)
    few = n_shocks <= 3
    kept = (sizes > 0.1) | few
    if few:
        count = n_shocks
    else:
        count = max(own.shape[1] + kept.sum(), 1)

    # Plain shocks fill up, should those be too few.
    found = np.hstack([own, others[:, kept], np.eye(n_shocks, 3 if few else 1)])
    return np.linalg.qr(found)[0][:, : min(count, _MOST_DIRECTIONS)], own.shape[1]


def _terms(n_factors: int, n_own: int) -> Indices:
    """Many products of few factors, or few of many. The first `n_own` stand for one price each."""
    few_prices = n_own <= FEW_PRICES
    leading = min(max(n_own, 3) if few_prices else 3, n_factors)

    # A delta hedge in every factor, and a gamma hedge in the leading ones and in up to 20 prices.
    terms = [Term(a, degree=1) for a in range(n_factors)]
    terms += [Term(a, degree=2) for a in range(max(leading, min(n_own, 20)))]

    # Higher degrees follow a kink: up to four for one or two prices, and three for a few.
    if n_own <= 2:
        terms += [Term(a, degree) for a in range(2 if n_factors == 2 else 1) for degree in (3, 4)]
    elif few_prices:
        terms += [Term(a, degree=3) for a in range(n_own)]

    # Products of two leading factors, up to a total degree that falls with their number.
    total = {2: 5, 3: 3}.get(n_factors, 2)
    degrees = [(p, q) for p in (1, 2, 3) for q in (1, 2, 3) if p + q <= total]
    for a, b in itertools.combinations(range(leading), 2):
        terms += [Term(a, p, other=b, other_degree=q) for p, q in degrees]
    return np.array(terms)


def _curvature(z: Array, change: Array) -> Array:
    """The quadratic form of the normals that explains a price's change, less what is noise."""
    rest = change - z @ (z.T @ change / len(z))
    matrix = (z.T * (rest - rest.mean())) @ z / len(z)
    # Entries within 3.5 standard errors of zero count as noise.
    matrix *= np.abs(matrix) > 3.5 * rest.std() / math.sqrt(len(z))
    return matrix / (math.sqrt(2) * np.linalg.norm(matrix) or 1.0)


@once_each
def instruments_of(problem: Problem) -> Instruments | None:
    """What suits a problem's model; None if it shows no shocks."""
    source = shock_source(problem)
    if not source.count:
        return None
    directions, n_own = _directions(response(problem)[0], problem.n_assets)
    forms = []
    if directions.shape[1] < source.count <= _MOST_CURVED and n_own <= FEW_PRICES:
        changes = surprises(problem)[:, :n_own].T
        forms = [_curvature(source.trial_normals, change) for change in changes]
    forms = [form for form in forms if form.any()]
    if forms and directions.shape[1] + len(forms) <= source.count:
        # Where the curvature bends a price's direction, as the state changes.
        bends = [form @ own for form, own in zip(forms, directions.T, strict=False)]
        directions = np.linalg.qr(np.column_stack([directions, *bends]))[0]
    terms = _terms(directions.shape[1], n_own)
    if source.has_jumps:
        terms = np.vstack([terms, times_jumps(terms[:4])])
    curvature = np.array(forms).reshape(-1, source.count, source.count)

    if not (model_with_returns(problem) and tested_forward(problem)):
        return Instruments(directions, curvature, terms)
    moves = np.vstack([problem.prices(step.after - step.before) for step in source.steps])
    returns_sd = spread(moves / problem.prices(problem.start[None]).mean())
    return Instruments(directions, curvature, terms, tuple(returns_sd.tolist()))
