"""Means and errors that are gathered block by block."""

import numpy as np
import pytest

from rmc_lib.support.estimate import sample_mean


def test_blockwise_averages_equal_numpys():
    values = 1e6 + np.random.default_rng(0).normal(size=1003)
    estimate = sample_mean(lambda block, n: values[100 * block :][:n], 1003, 100, "")
    assert estimate.value == pytest.approx(values.mean(), abs=1e-8)
    assert estimate.stderr == pytest.approx(values.std(ddof=1) / 1003**0.5)
