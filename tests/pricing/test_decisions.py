"""A policy's decisions, and how it shows itself."""

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc


def test_decisions_match_the_true_boundary(put_policy, put_truth):
    x = np.linspace(26, 45, 200)
    truth = put_truth.timing_value(0.6, x)
    clear = np.abs(truth) > 0.01
    assert (put_policy.should_exercise(0.6, x) == (truth < 0))[clear].all()
    assert put_policy.should_exercise(1, [39.9, 40]).tolist() == [True, False]


def test_questions_that_make_no_sense_are_named(put_policy):
    with pytest.raises(ValueError, match=r"not an exercise date; the nearest is 0\.6"):
        put_policy.should_exercise(0.61, [35])
    with pytest.raises(ValueError, match=r"states must have shape \(n, 1\)"):
        put_policy.should_exercise(0.6, [[35, 36]])
    with pytest.raises(ValueError, match="prices above 0, got -1"):
        put_policy.should_exercise(0.6, [-1])
    with pytest.raises(ValueError, match="n_paths is 1,000,000,000,000, above the limit"):
        put_policy.price(10**12)


def test_diagnostics(put_policy):
    frame = put_policy.diagnostics()
    np.testing.assert_allclose(frame.index, put().dates[:-1])
    assert (frame.stopping <= frame.in_the_money).all()
    assert frame.integrated_loss.between(0, 1e-3).all()
    assert rmc.solve(put(), rmc.LongstaffSchwartz()).diagnostics().integrated_loss.isna().all()


def test_objects_display_well(put_policy):
    assert str(rmc.Estimate(2.30871, 0.00123)) == "2.3087 ± 0.0012"
    assert str(rmc.Estimate(np.array([0.5, 0.25]), np.array([0.1, 0]))) == "[0.50 ± 0.10, 0.25 ± 0]"
    assert "Put(strike=40.0)" in repr(put_policy)
    assert "Matern52" in put_policy._repr_html_()
    assert "&lt;lambda&gt;" in rmc.Problem(put().model, lambda s: s[:, 0], 1, 2)._repr_html_()


def test_decisions_do_not_depend_on_how_many_are_asked_for():
    policy = rmc.solve(put(n_dates=2), rmc.LongstaffSchwartz(n_paths=1000))
    prices = np.array([[30.0], [45.0], [39.9]])
    stop = policy.should_exercise(0.5, np.tile(prices, (40_000, 1)), warn=False)
    assert stop.tolist() == [True, False, False] * 40_000
