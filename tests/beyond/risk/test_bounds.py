"""Upper bounds, and intervals that reach the accuracy asked for."""

from dataclasses import replace

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, Flat, assert_earns, put
from scipy.stats import binom

import rmc_lib as rmc
from rmc_lib.beyond.risk.accuracy import Budget, PooledGap, PooledRuns, bound_within
from rmc_lib.beyond.risk.intervals import Gap, UpperBound

STEEP = rmc.Problem(rmc.GBM(40, 0.4, 0.6), rmc.Put(50), 2, 2)


@pytest.mark.parametrize("timing", [1.0, -1.0])
def test_with_two_dates_the_dual_bound_is_the_true_price(timing):
    """Whether the policy always waits or always stops, the gap is all that it loses."""
    problem = replace(STEEP, payoff=rmc.Call(30), model=rmc.GBM(40, 0.4, 0.6, 0.25))
    truth = grid_value(40, problem.dates, 0.4, 0.6, lambda s, t: s - 30, dividend=0.25)
    policy = rmc.solve(problem, rmc.Batched(rmc.GivenSites([35]), Flat(timing), 1, 2))
    bound = policy.upper_bound(n_outer=20_000, n_inner=50, n_paths=50_000)
    assert bound.gap.value > 15 * bound.stderr
    assert_earns(bound, truth)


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
@pytest.mark.slow
def test_rare_exercise_is_covered():
    problem = put(100, 60, 0.05, 0.25, n_dates=40)
    policy = rmc.solve(problem, rmc.LongstaffSchwartz(rmc.Polynomial(1), 3000))
    bound = policy.upper_bound(n_outer=100, n_inner=100, n_paths=300_000)
    low, high = bound.interval(0.999)
    assert bound.gap.value > 0 and low < rmc.quadrature(problem).price < high


@pytest.mark.slow
def test_a_swing_that_must_use_its_rights_gets_a_narrow_interval():
    gas = rmc.MeanReverting(20, 0, 4, 0.7)
    swing = rmc.Problem(gas, rmc.Formula("6 * (S - 20)"), 31 / 365, 31, rights=24, must_stop=True)
    low, high = rmc.solve(swing).upper_bound(n_paths=100_000).interval(0.999)
    assert low < 8.494 < high < low + 0.05


def test_inner_paths_grow_until_their_noise_is_small():
    policy = rmc.solve(put(n_dates=6))
    plain = rmc.Policy(policy.problem, policy.rules)
    object.__setattr__(plain._fit, "control_variate", None)
    fixed = plain.upper_bound(n_outer=2000, n_inner=20, n_paths=1000)
    with pytest.warns(UserWarning, match="the pricing paths"):
        grown = plain.upper_bound(n_inner=20, n_paths=1000)
    assert fixed.gap.noise > 0.4 * fixed.gap.value and grown.gap.value < 0.5 * fixed.gap.value


def test_the_dual_bound_skips_states_where_waiting_surely_pays():
    """So a call without dividends has no gap, however noisy the inner paths would be."""
    problem = rmc.Problem(rmc.GBM(40, 0.001, 0.4), rmc.Call(40), 1, 5)
    gap = rmc.solve(problem, QUICK).upper_bound(n_outer=200, n_inner=1, n_paths=1000).gap
    assert gap.value == 0


SHORT = put(spot=38, n_dates=5)
EAGER = rmc.Batched(rmc.GivenSites([35]), Flat(-1.0), 1, 2)


@pytest.mark.parametrize("method", [QUICK, EAGER], ids=["good", "poor"])
@pytest.mark.slow
def test_the_certified_interval_covers_the_true_price(method):
    truth, misses, widths = rmc.quadrature(SHORT).price, 0, []
    for seed in range(20):
        policy = rmc.solve(SHORT, method, seed=seed)
        bound = policy.upper_bound(seed=seed, n_outer=200, n_inner=100, n_paths=20_000)
        low, high = bound.interval()
        misses += not low <= truth <= high
        widths.append((high - low) / truth)
        assert method is QUICK or bound.gap.value > 0.03 * truth
    assert misses <= binom.isf(1e-3, 20, 0.05)
    # With so few outer paths, a single gap more than doubles about one interval in twenty.
    assert method is EAGER or np.quantile(widths, 0.75) < 0.0025


def test_the_dual_bound_finds_a_missed_exercise_at_time_0():
    problem = rmc.Problem(put(spot=20).model, rmc.Put(40), dates=[0, 1])
    never = rmc.solve(problem, rmc.Batched(rmc.GivenSites([35]), Flat(1.0), 1, 2))
    assert_earns(never.upper_bound(n_paths=20_000), 20)


@pytest.mark.slow
def test_accuracy_on_demand(put_policy):
    price = put_policy.price(2000, stderr=3e-4)
    assert price.stderr <= 3e-4 < put_policy.price(2000).stderr
    assert_earns(price, 2.3087, 0.001)
    low, high = put_policy.upper_bound(n_outer=50, n_paths=2000, width=0.002).interval()
    assert high - low <= 0.002
    with pytest.warns(UserWarning, match="above the limit"):
        put_policy.price(2000, stderr=1e-9)
    poor = rmc.solve(put(n_dates=5), rmc.LongstaffSchwartz(rmc.Polynomial(0), 100))
    with pytest.warns(UserWarning, match="solve with more effort$"):
        poor.upper_bound(n_outer=200, n_inner=50, n_paths=5000, width=0.001)


def grown(price, gap, budget, sizes=(100_000, 1000, 100), width=None):
    """From trials of a tenth of the pricing and outer paths."""
    n_paths, n_outer, n_inner = sizes
    lower = PooledRuns(lambda n, _: price(n), n_paths // 10, 0, budget)
    above = PooledGap(lambda n, m, _: gap(n, m), n_outer // 10, n_inner, 0, budget)
    return bound_within(lower, above, n_paths, n_outer, width, False)


def test_a_narrow_width_is_reached_by_more_inner_paths():
    """The gap here is all inner noise, which falls as the root of the inner paths."""
    asked = []

    def gap(n_outer, n_inner):
        asked.append(n_inner)
        return Gap(n_inner**-0.5, 1e-9, noise=n_inner**-0.5)

    bound = grown(lambda n: rmc.Estimate(10, 1e-9), gap, Budget(), (100, 100, 100), width=0.03)
    assert asked == [100, 100, 400, 1600]
    assert bound.gap.value == 0.025


def test_a_default_bound_spends_its_steps_where_they_narrow_it_most_and_no_more():
    spent = {"price": [], "gap": []}

    def price(n):
        spent["price"].append(10 * n)
        return rmc.Estimate(10, 30 / np.sqrt(n))

    def gap(n_outer, n_inner):
        spent["gap"].append(n_outer * n_inner)
        return Gap(1e-4, 1e-3 / np.sqrt(n_outer), steps=n_outer * n_inner)

    bound = grown(price, gap, Budget(steps=5e7, path_steps=10))
    assert 0.95 * 5e7 < sum(spent["price"]) + sum(spent["gap"]) <= 5e7 + 10
    assert sum(spent["gap"]) <= 1.1 * 1000 * 100
    # No path was thrown away.
    assert bound.lower.stderr == pytest.approx(30 / np.sqrt(sum(spent["price"]) / 10))
    assert f"{bound.relative_width:.2%} wide" in repr(bound) and "raise n_paths" in repr(bound)


def test_a_gap_that_a_small_trial_misses_still_gets_its_share_of_the_steps():
    def gap(n_outer, n_inner):
        noise = 10 / n_inner * (n_outer > 100)
        return Gap(noise, 1e-9, noise=noise, steps=n_outer * n_inner)

    budget = Budget(steps=5e7, path_steps=10)
    bound = grown(lambda n: rmc.Estimate(10, 30 / np.sqrt(n)), gap, budget)
    assert 0 < bound.gap.value <= 10 / 1600


@pytest.mark.filterwarnings("ignore:the 95% interval")
def test_a_default_bound_does_not_depend_on_the_clock(monkeypatch):
    policy = rmc.solve(put(n_dates=3), QUICK)
    usual = policy.upper_bound(n_paths=2000).interval()
    hours = iter(range(0, 10**9, 3600))
    monkeypatch.setattr("time.perf_counter", lambda: next(hours))
    assert policy.upper_bound(n_paths=2000).interval() == usual


@pytest.mark.filterwarnings("ignore:the 95% interval")
def test_paths_that_end_early_leave_their_steps_for_more_paths(monkeypatch):
    """Nearly all paths stop on the first of 20 dates, so 400,000 steps buy all 120,000."""
    policy = rmc.solve(put(spot=20, n_dates=20), rmc.LongstaffSchwartz(n_paths=2000))
    monkeypatch.setattr("rmc_lib.pricing.bounds.bound_steps", lambda *_, **__: 400_000)
    monkeypatch.setattr("rmc_lib.pricing.bounds.pricing_paths", lambda _: 120_000)
    monkeypatch.setattr("rmc_lib.pricing.bounds.nested_gap", lambda *_: Gap(0.0, 0.0))
    assert policy.upper_bound().lower.stderr == pytest.approx(policy.price(120_000).stderr, rel=0.1)
