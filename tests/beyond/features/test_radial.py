"""Bumps, their centres and their penalty, each against a plain computation."""

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.features import maps, outlook, radial
from rmc_lib.beyond.features.spread import far_apart

RNG = np.random.default_rng


def test_centres_are_drawn_as_in_kmeans_plus_plus():
    points, chosen = RNG(0).normal(size=(200, 2)), [0]
    for uniform in RNG(1).random(12)[1:]:
        nearest = np.min(np.sum((points[:, None] - points[chosen]) ** 2, axis=2), axis=1)
        chosen.append(nearest.cumsum().searchsorted(uniform * nearest.sum()))
    assert far_apart(points, 12, RNG(1)).tolist() == chosen
    assert len(far_apart(points[:3].repeat(5, axis=0), 12, RNG(1))) == 3


@pytest.mark.parametrize(("stretch", "factor"), [(1.0, 1.5**0.5), (np.array([1, 2.5]), 2.5)])
def test_bumps_are_as_wide_as_asked_beside_their_gaps(stretch, factor):
    sample = RNG(0).normal(size=(500, 2)) * [3, 100]
    kernel, centres = radial.place_bumps(sample, 20, 1.5, RNG(1), stretch)
    lengths = kernel.length_scales / sample.std(axis=0)
    assert lengths[1] / lengths[0] == pytest.approx(factor)
    gaps = np.linalg.norm((centres[:, None] - centres) / kernel.length_scales, axis=2)
    assert np.sort(gaps)[:, 2].mean() == pytest.approx(1 / 1.5)


def test_only_a_heavy_tail_is_remote():
    points = np.c_[np.append(np.linspace(0, 10, 1000), [85, -43]), np.ones(1002)]
    np.testing.assert_allclose(radial.remoteness(points), [*[1] * 1000, 5, 3], rtol=0.01)
    np.testing.assert_array_equal(radial.bulk_of(points, 2000), points[:1000])


def test_one_far_site_does_not_tilt_the_fit():
    x = np.append(np.linspace(0, 1, 2000), 1e4)
    fit = rmc.RadialBasis(2).fit(x, np.append(x[:-1], -1e4))
    np.testing.assert_allclose(fit.predict([0.3, 0.7]), [0.3, 0.7], atol=0.1)


def test_a_surface_is_its_bumps_and_its_plane():
    centres, points = RNG(0).normal(size=(2, 4, 2))
    lengths, weights = np.array([0.5, 3]), RNG(1).normal(size=(1, 7))
    surface = radial.RadialSurface(rmc.Gaussian(lengths), centres, weights)
    bumps = np.exp(-np.sum(((points[:, None] - centres) / lengths) ** 2, axis=2) / 2)
    expected = np.c_[bumps, np.ones(4), (points - centres[0]) / lengths] @ weights[0]
    np.testing.assert_allclose([surface.predict(points), *surface.table(points)], [expected] * 2)


def test_ridge_spares_only_the_constant():
    found = radial.ridge_fit(np.eye(3), np.ones((1, 3)), constant=1, on_bumps=2, on_all=1)
    np.testing.assert_allclose(found, [[1 / 4, 1, 1 / 2]], rtol=1e-6)


def test_the_penalty_has_the_best_cross_validation_score():
    x = RNG(0).uniform(-2, 2, (60, 1))
    basis = radial.bump_basis(rmc.Gaussian(np.array([0.4])), x[:15], x)
    targets = (
        3 * x.T + np.sin(3 * x.T) + np.geomspace(0.01, 3, 12)[:, None] * RNG(1).normal(size=60)
    )

    def scores(penalty):
        hat = basis.T @ np.linalg.solve(basis @ basis.T + np.diag([penalty] * 15 + [0, 0]), basis)
        freedom = 60 - 2 - 1.4 * (np.trace(hat) - 2)
        return np.sum((targets - targets @ hat) ** 2, axis=1) / freedom**2

    best = radial._PENALTIES[np.argmin([scores(p) for p in radial._PENALTIES], axis=0)]
    moments = basis @ basis.T, basis @ targets.T, np.sum(targets**2, axis=1)
    np.testing.assert_array_equal(radial._cross_validated(*moments, 60, 15), best)
    assert len(set(best)) > 3


def test_only_a_vol_is_stretched():
    heston = rmc.Problem(rmc.Heston(40, 0.04, 0.05, 2, 0.04, 0.3, -0.5), rmc.Put(40), 1, 2)
    features = rmc.Joined([rmc.Logs(), rmc.Reward()])
    assert maps.stretches(heston, features).tolist() == [1, 2.5, 1]
    assert maps.stretches(put(strike=0.01, n_dates=2), features).tolist() == [1, 1]


def test_the_outlooks_draws_are_antithetic_stratified_and_nearly_uncorrelated():
    assert outlook._primes(12).tolist() == [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]
    z = outlook._shocks(256, 6)
    np.testing.assert_array_equal(z[:128], -z[128:])
    np.testing.assert_allclose(z.T @ z / 256, np.eye(6), atol=0.03)
    np.testing.assert_allclose(np.quantile(z, 0.8413, axis=0), 1, atol=0.02)
    np.testing.assert_allclose(z.var(axis=0), 1)
