"""Intervals where exercise is rare, rights are many or the policy is poor."""

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.policy.gap import Gap, UpperBound


def test_a_sample_of_zeros_proves_no_zero():
    assert Gap.of(np.zeros((100, 3)), 100, typical=0.5).interval()[1] > 3 * 0.5 / 100


def test_the_interval_of_rare_gaps_covers_where_a_normal_one_does_not():
    rng = np.random.default_rng(0)
    samples = rng.exponential(size=(500, 200)) * (rng.random((500, 200)) < 0.02)
    gaps = [Gap.of(np.tile(sample[:, None], 3), 200, typical=0.3) for sample in samples]
    error = np.sqrt(0.95 * 0.05 / len(gaps))
    assert np.mean([gap.interval()[1] >= 0.02 for gap in gaps]) > 0.95 - 3 * error
    assert np.mean([gap.value + 1.96 * gap.stderr >= 0.02 for gap in gaps]) < 0.85


@pytest.mark.parametrize(
    ("price_error", "gap", "cause"),
    [
        (0.1, Gap(0.01, 0.001), "n_paths"),
        (0.001, Gap(0.5, 0.01, noise=0.1), "effort"),
        (0.001, Gap(0.5, 0.01, noise=0.4), "n_inner"),
        (0.001, Gap(0.1, 0.1), "n_outer"),
    ],
)
def test_a_wide_interval_names_its_cause(price_error, gap, cause):
    assert cause in repr(UpperBound.of(rmc.Estimate(10, price_error), gap))


@pytest.mark.filterwarnings("ignore:the 95% interval")
def test_rare_exercise_is_covered():
    problem = put(100, 60, 0.05, 0.25, n_dates=40)
    policy = rmc.solve(problem, rmc.LongstaffSchwartz(rmc.Polynomial(1), 3000))
    bound = policy.upper_bound(n_outer=100, n_inner=100, n_paths=300_000)
    low, high = bound.interval(0.999)
    assert bound.gap.value > 0 and low < rmc.quadrature(problem).price < high


def test_a_swing_that_must_use_its_rights_gets_a_narrow_interval():
    gas = rmc.MeanReverting(20, 0, 4, 0.7)
    swing = rmc.Problem(gas, rmc.Formula("6 * (S - 20)"), 31 / 365, 31, rights=24, must_stop=True)
    low, high = rmc.solve(swing).upper_bound(n_paths=100_000).interval(0.999)
    assert low < 8.494 < high < low + 0.05


def test_inner_paths_grow_until_their_noise_is_small():
    policy = rmc.solve(put(n_dates=6))
    plain = rmc.Policy(policy.problem, policy.rules)
    object.__setattr__(plain, "control_variate", None)
    fixed = plain.upper_bound(n_outer=2000, n_inner=20, n_paths=1000)
    with pytest.warns(UserWarning, match="the pricing paths"):
        grown = plain.upper_bound(n_inner=20, n_paths=1000)
    assert fixed.gap.noise > 0.4 * fixed.gap.value and grown.gap.value < 0.5 * fixed.gap.value
