"""The interval of an upper bound, and the memory that its gap takes."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import put
from scipy.stats import gamma

import rmc_lib as rmc
from rmc_lib.beyond.risk import gaps
from rmc_lib.beyond.risk.intervals import Gap, UpperBound
from rmc_lib.designs.rules import Rule, Rules


def test_a_gaps_high_end_is_a_gamma_quantile():
    low, high = Gap(0.6, 0.3, typical=0.4).interval(0.9)
    assert (low, high) == pytest.approx((0.6 - 1.64485363 * 0.3, gamma.ppf(0.95, 4, scale=0.25)))


def test_a_bounds_parts_and_ends():
    gap = Gap(0.5, 0.1, noise=0.2)
    bound, above = UpperBound.of(rmc.Estimate(-10, 0.1), gap), gap.interval()[1] - 0.5
    assert bound.interval() == pytest.approx((-10.196, -9.5 + np.hypot(0.196, above)), abs=1e-4)
    assert list(bound.parts.values()) == pytest.approx([0.3, 0.2, above, 0.392], abs=1e-4)
    assert bound.relative_width == pytest.approx(np.ptp(bound.interval()) / 10)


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
