"""Products of Hermite polynomials. Of independent standard normals, they are orthonormal."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from rmc_lib.support import Array, Floats, Indices, compiled

TOP_DEGREE = 8
# Rows are taken in groups that fit the cache.
_GROUP = 256


class Term(NamedTuple):
    """The polynomial of that `degree` in one `factor`, times one in an `other` factor.

    If `extra` is 1 or 2, it is also multiplied by that one of the step's other variables of mean
    zero. They are the `charlier` polynomials in the jump count or, under a model without jumps, the
    first asset's return less its mean. A table of terms is an array with these as its rows.
    """

    factor: int
    degree: int
    other: int = 0
    other_degree: int = 0
    extra: int = 0


CONSTANT = Term(factor=0, degree=0)
RETURN = Term(factor=0, degree=0, extra=1)


@cache
def hermite_terms(n_factors: int, top_degree: int = 4) -> Indices:
    """High degrees of few factors, or low ones of many; and products of the first three.

    The first factor matters most, and has one degree more than the others.
    """
    top = {1: top_degree, 2: 3}.get(n_factors, 2)
    terms = [Term(a, d) for a in range(n_factors) for d in range(1, top + 1) if a < 5 or d == 1]
    terms += [Term(0, top + 1)] if n_factors > 1 else []
    terms += [Term(0, 2, 1, 1)] if n_factors == 2 else []
    terms += [Term(a, 1, b, 1) for a, b in itertools.combinations(range(min(n_factors, 3)), 2)]
    return np.array(terms)


def times_jumps(terms: Indices, degree: int = 1) -> Indices:
    """A polynomial of that degree in the jump count, alone and times each of the terms."""
    return np.array([Term(*row)._replace(extra=degree) for row in (CONSTANT, *terms)])


def charlier(jumps: Array) -> Array:
    """The polynomials of degree 1 and 2 in Poisson counts that have mean zero, as two rows."""
    counts, means = jumps.T
    return np.array([counts - means, (counts - means) ** 2 - counts])


@compiled
def _products(z: Array, extras: Array, terms: Indices, table: Floats, out: Floats) -> None:
    for first in range(0, len(z), _GROUP):
        size = min(_GROUP, len(z) - first)
        for a in range(z.shape[1]):
            for i in range(size):
                table[a, 1, i] = z[first + i, a]
            for d in range(2, table.shape[1]):  # Hermite's recurrence, for a variance of 1.
                for i in range(size):
                    rising = table[a, 1, i] * table[a, d - 1, i]
                    table[a, d, i] = (rising - (d - 1) ** 0.5 * table[a, d - 2, i]) * d**-0.5
        for k in range(len(terms)):
            left = table[terms[k, 0], terms[k, 1]]  # The columns are the fields of `Term`.
            right = table[terms[k, 2], terms[k, 3]]
            row = out[k, first:]
            for i in range(size):
                row[i] = left[i] * right[i]
            for i in range(size if terms[k, 4] else 0):
                row[i] *= extras[terms[k, 4] - 1, first + i]


def hermite(
    z: Array, terms: Indices, extras: Array | None = None, dtype: type = np.float32, pad: int = 1
) -> Floats:
    """The terms at normals `z` (n, factors), and at the rows of any `extras`: see `Term`.

    There is a row for each term, padded to a multiple of `pad`.
    """
    if extras is None:
        extras = np.zeros((2, len(z)))
    factor, degree, other, other_degree, extra = terms.max(axis=0).tolist()
    top = max(degree, other_degree, 1)
    known = terms.min() >= 0 and top <= TOP_DEGREE and extra <= len(extras)
    if not known or max(factor, other) >= z.shape[1]:
        raise ValueError("the control variate was learnt for other shocks")
    table: Floats = np.ones((z.shape[1], top + 1, _GROUP), dtype)
    out: Floats = np.zeros((len(terms), len(z) + -len(z) % pad), dtype)
    _products(z, extras, terms, table, out)
    return out
