"""A quick sample of `make crosscheck`."""

import pytest
from crosscheck import checks, heston, likelihoods, values

from benchmarks.random_contracts import Ranges, draw


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_two_routes_give_one_number(seed):
    trial = checks.Trial(draw(seed, Ranges(dates=(2, 3))))
    for check in checks.QUICK:
        check(trial)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.quick_cases(1)
def test_a_fitted_kernel_is_as_likely_as_scikit_learns(seed):
    assert likelihoods.miss(seed) <= 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.quick_cases(1)
def test_a_heston_price_meets_the_formula(seed):
    assert heston.miss(seed, n_paths=100_000) <= 1


@pytest.mark.parametrize("seed", [5, 9])
@pytest.mark.slow
def test_values_meet_the_quadrature(seed):
    assert values.miss(seed, n_states=10) <= 1
