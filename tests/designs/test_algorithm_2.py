"""The local loss, the acquisition functions, and where a design grows."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, put
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import lognorm, norm

import rmc_lib as rmc
from rmc_lib.designs.acquisition import local_loss

PROBLEM = put(spot=36, n_dates=8)
BOX = rmc.LHS(rmc.Box(25, 40))
FIXED = rmc.Kriging(rmc.Matern52(4))
GROWING = rmc.Sequential(BOX, FIXED, 40, 400, n_initial=10)


@given(st.floats(-3, 3), st.floats(0.05, 2))
def test_local_loss_is_the_expected_cost_of_the_wrong_sign(mean, sd):
    expected = quad(lambda t: t * norm.pdf(t, -abs(mean), sd), 0, 10 * sd)[0]
    assert local_loss(mean, sd) == pytest.approx(expected, abs=1e-9)


def test_zc_sur_is_the_drop_in_loss_after_an_update():
    fit = FIXED.fit([30, 36], [-0.1, 0.3], 0.02)
    mean, variance = fit.predict([33]), fit.variance([33])
    drop = local_loss(mean, variance**0.5) - local_loss(mean, fit.update([33], mean, 0.05).sd([33]))
    assert rmc.ZCSUR()(mean, variance, np.array([0.05])) == pytest.approx(drop)


def test_a_sequential_design_gathers_at_the_boundary_and_lowers_the_loss():
    rule = rmc.solve(PROBLEM, GROWING, seed=1).rule(0.5)
    distance = np.abs(rmc.quadrature(PROBLEM).timing_value(0.5, rule.batches.sites))
    assert rule.losses[:, 0].tolist() == list(range(10, 41))
    assert rule.losses[-1, 1] < rule.losses[0, 1] / 2
    assert distance[10:].mean() < distance[:10].mean()


def test_a_design_stops_at_its_tolerance():
    whole = rmc.solve(PROBLEM, GROWING, seed=1).rule(0.875).losses
    tolerance = whole[0, 1] / 2
    cut = rmc.solve(PROBLEM, replace(GROWING, tolerance=tolerance), seed=1).rule(0.875).losses
    assert cut[-1, 0] == whole[whole[:, 1] <= tolerance][0, 0] < 40


INTERPOLATOR = replace(FIXED, interpolate=True)


@pytest.mark.parametrize("batch_size", [10, 100])
def test_a_sequential_interpolator_meets_every_site(batch_size):
    policy = rmc.solve(put(n_dates=4), rmc.Sequential(BOX, INTERPOLATOR, 12, batch_size))
    batches = policy.rule(0.5).batches
    assert len(batches.sites) > 8
    np.testing.assert_allclose(policy.timing_value(0.5, batches.sites), batches.means, atol=1e-3)


@pytest.mark.parametrize("model", [put().model, OwnGBM()], ids=["closed form", "estimated"])
def test_candidates_are_weighted_by_the_density(model):
    """With equal scores, every added site is the candidate nearest to the density's mode."""
    flat = lambda mean, variance, noise: np.ones(len(mean))  # noqa: E731
    design = rmc.Grid(rmc.Box(10, 80))
    method = rmc.Sequential(design, n_sites=8, n_initial=6, acquisition=flat, n_pilot=2000)
    problem = rmc.Problem(model, rmc.Put(100), 1, 2)
    added = rmc.solve(problem, method).rule(0.5).batches.sites[6:]
    mode = 40 * np.exp((0.04 - 0.04) * 0.5)
    np.testing.assert_allclose(added, mode, atol=0.1 if model == put().model else 2.5)


def test_each_added_site_has_the_highest_score():
    problem, candidates = put(n_dates=2), np.linspace(25, 39.9, 60)[:, None]
    kriging = rmc.Kriging(rmc.Matern52(4))
    method = rmc.Sequential(
        BOX,
        kriging,
        10,
        50,
        n_initial=5,
        acquisition=rmc.ZC(),
        candidates=rmc.GivenSites(candidates),
        n_candidates=60,
    )
    batches = rmc.solve(problem, method).rule(0.5).batches
    for k in range(5, 10):
        fit = kriging.fit(batches.sites[:k], batches.means[:k], batches.variances[:k] / 50)
        mean, sd = np.abs(fit.predict(candidates)), fit.sd(candidates)
        loss = sd * norm.pdf(mean / sd) - mean * norm.cdf(-mean / sd)
        scores = loss * lognorm.pdf(candidates[:, 0], 0.2 * 0.5**0.5, scale=40 * np.exp(0.02))
        # The noise of a planned batch is itself estimated, so later scores are approximate.
        assert (
            scores[candidates[:, 0] == batches.sites[k]]
            >= (0.999 if k == 5 else 0.5) * scores.max()
        )


def test_the_acquisition_sees_the_noise_of_one_more_batch():
    seen = []

    def watching(mean, variance, noise):
        seen.append(noise)
        return variance

    method = rmc.Sequential(BOX, n_sites=21, batch_size=50, n_initial=20, acquisition=watching)
    variances = rmc.solve(put(n_dates=2), method).rule(0.5).batches.variances[:20] / 50
    assert variances.min() <= seen[0].min() < seen[0].max() <= variances.max()
