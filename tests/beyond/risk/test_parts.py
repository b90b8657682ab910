"""The sizes, shifts and error bars behind bounds and Greeks, each against a worked example."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import OwnGBM, put
from scipy.stats import gamma

import rmc_lib as rmc
from rmc_lib.beyond.learning.timing import Learnt
from rmc_lib.beyond.risk import accuracy, coverage, gaps, greeks, hedge_ratio, sensitivity
from rmc_lib.beyond.risk.between_dates import checked_time, control_since, events_until
from rmc_lib.beyond.risk.intervals import Gap, UpperBound
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.lsmc.polynomial import Polynomial

RNG = np.random.default_rng


def test_a_gap_from_a_few_outer_paths():
    gap = Gap.of(np.array([[3, 3.2, 3.4], [1, 1, 1.2]]), 10)
    assert (gap.value, gap.stderr) == pytest.approx(
        (0.4, np.std([3, 1, *[0] * 8], ddof=1) / 10**0.5)
    )
    assert gap.noise * 2**0.5 - gap.noise == pytest.approx(0.04)
    assert gap.unseen == pytest.approx(0.3 * (1 + 3 * (gap.stderr / 0.4) ** 2))
    assert Gap.of(np.zeros((2, 3)), 10, typical=5).unseen == 0.5


def test_a_gaps_high_end_is_a_gamma_quantile():
    low, high = Gap(0.6, 0.3, typical=0.4).interval(0.9)
    assert (low, high) == pytest.approx((0.6 - 1.64485363 * 0.3, gamma.ppf(0.95, 4, scale=0.25)))


def test_a_bounds_parts_and_ends():
    gap = Gap(0.5, 0.1, noise=0.2)
    bound, above = UpperBound.of(rmc.Estimate(-10, 0.1), gap), gap.interval()[1] - 0.5
    assert bound.interval() == pytest.approx((-10.196, -9.5 + np.hypot(0.196, above)), abs=1e-4)
    assert list(bound.parts.values()) == pytest.approx([0.3, 0.2, above, 0.392], abs=1e-4)
    assert bound.relative_width == pytest.approx(np.ptp(bound.interval()) / 10)


def test_runs_pool_as_one_sample_would():
    samples = {}

    def run(n, seed):
        x = samples[seed] = RNG(seed).normal(5, 2, n)
        return rmc.Estimate(x.mean(), x.std() / n**0.5)

    price = accuracy.PooledRuns(run, 1000, 7, accuracy.Budget(steps=5000))
    assert price.extend(3) and price.extend(9) and not price.extend(9)
    everything = np.concatenate(list(samples.values()))
    assert [len(x) for x in samples.values()] == [1000, 2000, 2000] and price.n == 5000
    assert price.estimate.value == pytest.approx(everything.mean())
    assert price.estimate.stderr == pytest.approx(everything.std() / 5000**0.5, rel=1e-3)


def test_gaps_pool_by_their_outer_paths():
    old, new = Gap(1, 0.4, 0.5, 0.8, 0.04, steps=10), Gap(2, 0.1, 0.1, 0.1, 0.02, steps=30)
    both = accuracy._pooled(old, new, share=0.75)
    found = both.value, both.stderr, both.noise, both.largest, both.typical, both.steps
    assert found == pytest.approx((1.75, np.hypot(0.1, 0.075), 0.2, 0.2, 0.015, 40))


def test_an_outlier_in_a_first_small_run_weighs_as_it_would_in_one_large_run():
    gaps = RNG(0).exponential(size=(2000, 1)).repeat(3, axis=1)
    gaps[0] = 300
    pooled = accuracy._pooled(Gap.of(gaps[:100], 100), Gap.of(gaps[100:], 1900), share=0.95)
    assert pooled.interval() == pytest.approx(Gap.of(gaps, 2000).interval(), rel=1e-3)


@pytest.mark.parametrize(
    ("gap_steps", "aim", "grown"),
    [(1000, 0.7, (1500, 100, 10)), (100, 0.7, (1000, 100, 40)), (100, 2.0, (1000, 100, 10))],
)
def test_the_budget_goes_where_it_narrows_most(gap_steps, aim, grown):
    """The price adds 0.4 for 1,000 steps, and the inner noise 0.3."""
    budget = accuracy.Budget(steps=1e6)
    lower = accuracy.PooledRuns(lambda *_: rmc.Estimate(10, 0.4 / 3.92), 1000, 0, budget)
    gap = accuracy.PooledGap(lambda *_: Gap(0.4, 1e-9, 0.3, steps=gap_steps), 100, 10, 0, budget)
    assert accuracy._narrow(lower, gap, aim, False) == (aim < 0.8)
    assert (lower.n, gap.n, gap.n_inner) == grown


def test_inner_paths_grow_at_the_cost_of_outer_ones_while_the_budget_lasts():
    budget = accuracy.Budget(steps=15_000)
    run = accuracy.PooledGap(lambda n, m, _: Gap(1, 1, steps=n * m), 100, 10, 0, budget)
    assert run.extend(4) and run.extend_inner() and (run.n, run.n_inner) == (200, 40)
    assert budget.left == pytest.approx(0.2) and not run.extend_inner()


def test_inner_paths_go_where_a_departure_could_pay():
    fitted = np.array([[1e-3, 1.0, 100.0, 1.0, 1.0]])
    choice, sd = np.array([[1, 1, 1, 0, 1]], bool), np.array([[0, 0, 0, 0, 2.0]])
    paths = gaps._Outer(np.empty(0), choice, choice & False, fitted, sd)
    sizes = gaps._inner_sizes(paths, np.array([1.0]), n_inner=1000)
    np.testing.assert_allclose(sizes, [[500, 36 + 60, 9, 0, 144 + 120]], atol=1)


def test_the_inner_noise_is_the_sd_of_one_path():
    """A forward that is always in the money, and never exercised early."""
    problem = rmc.Problem(rmc.GBM(100, 0, 0.02), lambda s: s[:, 0], 3, 3)
    noise = gaps._noise(Rules(problem, [Rule()] * 2), None, 4000, RNG(0))
    near = np.exp(-0.5 / 0.7**2)
    variances = 4 * np.array([2 + near, 1 + 2 * near]) / (1 + near)
    np.testing.assert_allclose(noise, variances**0.5, rtol=4 * 16_000**-0.5)


def test_costly_problems_get_fewer_outer_paths():
    many = rmc.Problem(rmc.GBM([40] * 20, 0.06, 0.2), rmc.Put(40), 1, 4)
    problems = [put(n_dates=10), put(n_dates=100), put(n_dates=1000), many]
    assert [gaps.default_outer(problem) for problem in problems] == [2000, 250, 100, 1000]
    assert gaps.default_relaxed(replace(put(n_dates=100), rights=9)) == 750


def test_a_gap_counts_its_steps():
    policy = rmc.solve(replace(put(n_dates=3), rights=2), effort=0.01)
    gap = policy.upper_bound(n_outer=10, n_inner=96, n_paths=2).gap
    assert gap.steps == 10 * 3 * (96 // 16 + 4)
    always = rmc.Problem(rmc.GBM(100, 0, 0.2), lambda s: s[:, 0], 2, 2)
    gap = gaps.nested_gap(Rules(always, [Rule()]), None, 10, 120, seed=0)
    assert gap.steps == 10 * 2 + 10 * 120  # Two outer steps, and one on each inner path.


def test_a_state_is_unseen_if_either_a_learnt_feature_or_its_inputs_are():
    problem, states = put(n_dates=2), np.array([[35.0], [20.0], [38.0]])
    inputs = np.c_[np.arange(30), 40 - np.arange(30.0)]
    payoff = Polynomial(1).fit(inputs, inputs[:, 0])
    seen = Learnt(payoff, reach=np.array([[0, 30], [10, 40]]))
    rule = Rule(payoff, seen, n_paths=1000, reach=np.array([[4.0], [25.0]]))
    assert coverage.outside_design(Rules(problem, [rule]), 0, states, 1).tolist() == [
        False,
        True,
        True,
    ]


def test_a_control_begun_within_a_step_is_scaled_and_borrowed():
    problem = rmc.Problem(put().model, rmc.Put(40), dates=[1, 5, 6])
    cases = [(0.64, False), (0.64, True), (4, False)]
    found = [control_since(problem, "control", *case) for case in cases]
    np.testing.assert_allclose([c.weights for c in found], [[0.3, 1, 1], [0.6, 1, 1], [1, 0.5, 1]])
    assert [c.lenders.tolist() for c in found] == [[1, 1, 2], [0, 1, 2], [0, 1, 2]]
    assert [checked_time(problem, t) for t in (5.00005, 6.00005, 5.01)] == [5, 6, 5.01]


@pytest.mark.parametrize(
    ("n_dates", "order", "shift"), [(100, 1, 0.25 * 0.2), (100, 2, 0.5 * 0.2), (1, 1, 0.1 * 2)]
)
def test_a_shift_is_small_beside_the_first_move_and_the_last(n_dates, order, shift):
    found = greeks.price_shifts(put(vol=0.05, rate=0, n_dates=n_dates), order)
    np.testing.assert_allclose(found, shift, rtol=4 * 0.05)


def test_a_shift_is_a_share_of_the_spot_if_prices_are_wild_or_still():
    assert greeks.price_shifts(put(vol=1.5, rate=0.9, n_dates=1), 2) == pytest.approx(4)
    assert greeks.price_shifts(put(vol=0, n_dates=1), 1) == pytest.approx(40e-4)


def test_a_shift_is_halved_until_it_misses_a_jump():
    assert greeks.smooth_shift(lambda x: np.array([5 + x, x > 0.3]), 1.0) == 0.125
    assert greeks.smooth_shift(lambda x: np.array([5 + x]), 1.0) == 1


def test_the_hedge_ratios_sites_spread_by_the_time_left():
    problem = replace(put(vol=0.1, n_dates=1), maturity=4, dates=None)
    sites = [hedge_ratio._around(problem, 3, np.array([[30.0]]), RNG(k)) for k in range(20)]
    assert sites[0].shape == (120, 1)
    spread = np.sqrt(np.mean(np.log(np.ravel(sites) / 30) ** 2))
    assert spread == pytest.approx(0.1 * np.sqrt(1.08 / 5), rel=4 * 0.055)


def test_slopes_by_a_nudge():
    problem = rmc.Problem(rmc.GBM([1, 1], 0, 0.2), rmc.Put(1), 1, 1)
    found = hedge_ratio._slopes(lambda x: x[:, 0] ** 3 + 5 * x[:, 1], problem, np.array([[1e3, 0]]))
    np.testing.assert_allclose(np.ravel(found), [3e6, 5], rtol=1e-3)


@pytest.mark.parametrize(
    ("numbers", "rows", "sizes"),
    [(400_000, 4, [5, 5]), (400_000, 4 * 7, [7, 3]), (4 * 5 * 2, 4 * 7, [2] * 5)],
)
def test_a_relaxed_gap_takes_its_paths_in_blocks_that_fit(monkeypatch, numbers, rows, sizes):
    """An outer path has 4 inner ones, each with 4 levels and 1 coordinate."""
    seen = []
    monkeypatch.setattr(gaps, "_RELAXED_NUMBERS", numbers)
    monkeypatch.setattr(gaps, "_FEWEST_ROWS", rows)
    monkeypatch.setattr(gaps, "_relaxed_gaps", lambda *a: seen.append(a[2]) or np.ones((a[2], 3)))
    gaps.relaxed_gap(Rules(replace(put(), rights=3), []), None, 10, n_inner=64, seed=0)
    assert sorted(seen, reverse=True) == sizes


@pytest.mark.parametrize(
    ("limit", "most", "size"),
    [("_BLOCK_STEPS", 10**9, 5), ("_BLOCK_STEPS", 2 * 6 * 3, 2), ("_BLOCK_NUMBERS", 3 * 2 * 4, 4)],
)
def test_a_nested_gap_takes_its_paths_in_blocks_that_fit(monkeypatch, limit, most, size):
    seen, real = [], gaps._inner_sizes
    monkeypatch.setattr(gaps, limit, most)
    monkeypatch.setattr(gaps, "_inner_sizes", lambda *a: seen.append(a[0].sd.shape[1]) or real(*a))
    always = rmc.Problem(rmc.GBM([100, 100], 0, 0.2), lambda s: s[:, 0], 3, 3)
    gaps.nested_gap(Rules(always, [Rule()] * 2), None, 20, n_inner=6, seed=0)
    assert seen == [size] * (20 // size)


def test_a_departure_must_also_make_up_for_the_stops_that_it_passes():
    everywhere = np.ones((2, 1), bool)
    paths = gaps._Outer(np.empty(0), everywhere, everywhere, -np.ones((2, 1)), np.zeros((2, 1)))
    sizes = gaps._inner_sizes(paths, np.ones(2), n_inner=1000)
    np.testing.assert_allclose(sizes[:, 0], [36 + 60, 9 + 30], atol=1)


def test_paths_are_added_only_until_the_error_is_met():
    def run(n, seed):
        return rmc.Estimate(10, n**-0.5)

    price = accuracy.PooledRuns(run, 100, 0, accuracy.Budget(seconds=600))
    assert accuracy.price_within(price, 0.05).stderr == pytest.approx(440**-0.5, rel=0.01)
    assert price.can_reach(1e-3, 1e-4) and not price.can_reach(1, 1e-5)
    half_spent = accuracy.PooledRuns(run, 100, 0, accuracy.Budget(steps=200))
    assert half_spent.can_reach(17, 1) and not half_spent.can_reach(18, 1)


def test_a_parameter_is_shifted_for_one_asset_or_off_the_diagonal():
    model = rmc.GBM([40, 40], 0, [0.2, 0.3], corr=[[1, 0.5], [0.5, 1]])
    assert sensitivity._moved([0.25, 0.5], 0.25, asset=1) == [0.25, 0.75]
    assert sensitivity.numeric_parameter(model, "vol", 1).tolist() == [0.2, 0.3]
    assert sensitivity.numeric_parameter(model, "corr").tolist() == [0.5]


@pytest.mark.parametrize(
    ("low", "high", "step", "one_sided"),
    [(0, 99, 0.1, False), (0.9, 99, 0.1, True), (0, 1, -0.1, True), (0.95, 1.05, 0.01, False)],
)
def test_a_parameter_is_shifted_the_way_that_its_model_allows(
    monkeypatch, low, high, step, one_sided
):
    @dataclass(frozen=True)
    class Bounded(OwnGBM):
        idle: tuple = (0.0, 1.0)

        def __post_init__(self):
            if not low <= self.idle[1] <= high:
                raise ValueError("out of range")

    def differences(rules, control, shifts, order, n, seed, one_sided):
        return rmc.Estimate(shifts[0][1], one_sided)

    monkeypatch.setattr(sensitivity, "differences", differences)
    rules = Rules(replace(put(n_dates=1), model=Bounded()), [])
    found = sensitivity.parameter_derivative(rules, None, "idle", None, 2, 0)
    assert (found.value, found.stderr) == pytest.approx((step, float(one_sided)))


def test_a_jump_is_an_event_once_whether_or_not_it_is_declared():
    def payoff(prices, t):
        return prices[:, 0] + (t >= 0.3) + (t >= 0.6)

    payoff.event_times = lambda: [0.3, 0.9]
    found = events_until(replace(put(n_dates=1), payoff=payoff), 0.9)
    np.testing.assert_allclose(found, [0.3, 0.6, 0.9], atol=1e-7)
