"""Adding paths until an estimate is fine enough."""

import numpy as np
import pytest

import rmc_lib as rmc
from rmc_lib.beyond.risk import accuracy
from rmc_lib.beyond.risk.intervals import Gap

RNG = np.random.default_rng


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


def test_paths_are_added_only_until_the_error_is_met():
    def run(n, seed):
        return rmc.Estimate(10, n**-0.5)

    price = accuracy.PooledRuns(run, 100, 0, accuracy.Budget(seconds=600))
    assert accuracy.price_within(price, 0.05).stderr == pytest.approx(440**-0.5, rel=0.01)
    assert price.can_reach(1e-3, 1e-4) and not price.can_reach(1, 1e-5)
    half_spent = accuracy.PooledRuns(run, 100, 0, accuracy.Budget(steps=200))
    assert half_spent.can_reach(17, 1) and not half_spent.can_reach(18, 1)
