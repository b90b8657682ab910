"""The polynomials of the shocks, against NumPy's and SciPy's."""

import math

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermeval
from scipy.stats import poisson

from rmc_lib.beyond.control.hermite import CONSTANT, Term, charlier, hermite

RNG = np.random.default_rng


def test_hermite_terms_are_numpys_polynomials_of_variance_one():
    z, jumps = RNG(0).normal(size=(2, 300, 2))
    terms = [Term(1, d) for d in range(9)] + [Term(0, 2, 1, 3, extra=2)]
    unit = [hermeval(z, np.eye(9)[d]) / math.factorial(d) ** 0.5 for d in range(9)]
    expected = [*(h[:, 1] for h in unit), unit[2][:, 0] * unit[3][:, 1] * jumps[:, 1]]
    found = hermite(z, np.array(terms), jumps.T.copy(), np.float64, pad=32)
    np.testing.assert_allclose(found, np.pad(expected, [(0, 0), (0, 20)]), atol=1e-10)


@pytest.mark.parametrize("term", [Term(2, 1), Term(0, 9), Term(0, 1, 2, 1), Term(0, 1, extra=3)])
def test_terms_that_the_shocks_lack_are_refused(term):
    with pytest.raises(ValueError, match="other shocks"):
        hermite(np.zeros((3, 2)), np.array([CONSTANT, term]))


def test_charliers_polynomials_are_orthogonal_under_the_poisson_law():
    counts = np.arange(40.0)
    rows = np.vstack([np.ones(40), charlier(np.c_[counts, np.full(40, 0.7)])])
    products = rows * poisson.pmf(counts, 0.7) @ rows.T
    np.testing.assert_allclose(products, np.diag([1, 0.7, 2 * 0.7**2]), atol=1e-12)
