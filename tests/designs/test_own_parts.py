"""A user's emulator and acquisition function in Algorithm 2."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import put, solved
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import rmc_lib as rmc

PROBLEM = put(n_dates=3)
DATE = 2 / 3
KRIGING = rmc.Kriging(rmc.Matern52(4))
METHOD = rmc.Sequential(rmc.LHS(rmc.Box(25, 40)), KRIGING, 15, 50, n_candidates=60, renew_every=1)


@dataclass(frozen=True)
class Bare:
    """A surface with nothing but what is required."""

    posterior: object

    def predict(self, points):
        return self.posterior.predict(points)

    def variance(self, points):
        return self.posterior.variance(points)


class Updating(Bare):
    def update(self, sites, values, noise):
        return Updating(self.posterior.update(sites, values, noise))


@dataclass(frozen=True)
class Wrapped:
    surface: type

    def fit(self, sites, values, noise):
        return self.surface(KRIGING.fit(sites, values, noise))


THEIRS = GaussianProcessRegressor(kernels.Matern(4, nu=2.5), optimizer=None)


def sites_of(method):
    return solved(PROBLEM, method).rule(DATE).batches.sites


@pytest.mark.parametrize("emulator", [Wrapped(Bare), Wrapped(Updating), rmc.Regressor(THEIRS)])
def test_the_same_process_from_elsewhere_gives_the_same_design_and_losses(emulator):
    ours, other = solved(PROBLEM, METHOD), solved(PROBLEM, replace(METHOD, emulator=emulator))
    np.testing.assert_array_equal(ours.rule(DATE).batches.sites, other.rule(DATE).batches.sites)
    np.testing.assert_allclose(ours.rule(DATE).losses, other.rule(DATE).losses, rtol=1e-4)
    for name in ("timing_value", "timing_sd", "local_loss"):
        answers = [getattr(policy, name)(DATE, [33.0, 36.0]) for policy in (ours, other)]
        np.testing.assert_allclose(*answers, atol=1e-6)


@pytest.mark.parametrize("emulator", [Wrapped(Bare), Wrapped(Updating), rmc.Regressor(THEIRS)])
def test_sites_that_are_chosen_together_allow_for_each_other(emulator):
    rounds = replace(METHOD, per_round=5, renew_every=5)
    np.testing.assert_array_equal(sites_of(rounds), sites_of(replace(rounds, emulator=emulator)))


def test_a_surface_that_can_be_updated_can_be_refined():
    policy = solved(PROBLEM, replace(METHOD, emulator=Wrapped(Updating)))
    assert len(policy.refine(4).rule(DATE).batches.sites) == 19


class Unsure(Bare):
    def variance(self, points):
        return np.full(len(points), np.nan)


@pytest.mark.parametrize(
    ("emulator", "words"), [(rmc.Polynomial(), r"variance\(points\)"), (Wrapped(Unsure), "NaN")]
)
def test_a_surface_without_a_sound_variance_is_refused(emulator, words):
    with pytest.raises((TypeError, ValueError), match=words):
        rmc.solve(PROBLEM, replace(METHOD, emulator=emulator))


def test_one_argument_leaves_the_weights_to_the_function():
    def weighted(candidates):
        scores = rmc.ZCSUR()(candidates.mean, candidates.variance, candidates.noise)
        return scores * candidates.density

    np.testing.assert_array_equal(sites_of(METHOD), sites_of(replace(METHOD, acquisition=weighted)))
    lowest = replace(METHOD, acquisition=lambda candidates: 41 - candidates.states[:, 0])
    assert sites_of(lowest)[5:].max() < 25.5  # The density there is almost nothing.


@pytest.mark.parametrize("emulator", [KRIGING, rmc.Regressor(THEIRS)])
def test_the_function_sees_the_surface_and_its_covariances_as_they_now_stand(emulator):
    traces = []

    def integrated(candidates):
        covariance = candidates.covariance()
        np.testing.assert_allclose(covariance.diagonal(), candidates.variance, atol=1e-7)
        if candidates.date == DATE:
            if not traces:
                surface, points = candidates.surface, candidates.points
                np.testing.assert_allclose(covariance, surface.covariance(points), atol=1e-7)
                np.testing.assert_allclose(candidates.mean, surface.predict(points), atol=1e-6)
            traces.append(covariance.trace())
        return covariance**2 @ candidates.density / (candidates.variance + candidates.noise)

    rmc.solve(PROBLEM, replace(METHOD, emulator=emulator, acquisition=integrated, renew_every=10))
    assert len(traces) == 10
    assert (np.diff(traces) < 0).all()


@pytest.mark.parametrize(
    ("acquisition", "words"),
    [
        (lambda mean, variance, noise: np.where(mean > 0, np.nan, 1), "NaN"),
        (lambda mean, variance, noise: 1.0, "one score for each"),
        (lambda mean, variance, noise: variance[:, None], "one score for each"),
        (lambda candidates: candidates.mean[1:], "one score for each"),
        (lambda candidates: candidates.variance * np.inf, "infinite"),
    ],
)
def test_unsound_scores_are_refused(acquisition, words):
    with pytest.raises(ValueError, match=words):
        rmc.solve(PROBLEM, replace(METHOD, acquisition=acquisition))
