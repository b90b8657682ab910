"""The hedged regression of one step, against known positions."""

import numpy as np
import pytest

from rmc_lib.beyond.learning import hedging
from rmc_lib.beyond.learning.hedging import fit_positions
from rmc_lib.lsmc.polynomial import Polynomial

RNG = np.random.default_rng


def test_positions_are_recovered_and_noise_is_shrunk_away():
    x, noise, *terms = RNG(0).normal(size=(22, 20_000))
    basis, terms = np.array([x**0, x, x**2]), np.array(terms, np.float32)
    target = 1e6 * (1000 + 50 * x**2 + (2 - x) * terms[0] + noise)
    found = fit_positions(basis, target[None], terms, 1, 1)[0] / 1e6
    error = 20_000**-0.5
    np.testing.assert_allclose(found[0], [2, -1, 0], atol=4 * 1.3 * error)
    # Plain least squares would leave each of the others a mean square of 3 errors squared.
    assert np.mean((found[1:] @ basis) ** 2) < 0.55 * 3 * error**2


def test_a_whitened_basis_is_orthonormal_with_its_largest_part_first():
    basis = 1e4 * np.array([[1], [30], [1e-8]]) * RNG(0).normal(size=(3, 5000))
    white = hedging._whitening(basis) @ basis
    np.testing.assert_allclose(white @ white.T / 5000, np.eye(2), atol=1e-6)
    assert abs(np.corrcoef(white[0], basis[1])[0, 1]) > 0.999


def test_a_position_without_noise_is_not_shrunk_however_large_the_level():
    x, h = RNG(0).normal(size=(2, 2000))
    basis, target = np.array([x**0, x]), 1e5 + 1e3 * x + (2 + 0.1 * x) * h
    found = fit_positions(basis, target[None], h[None].astype(np.float32), 1, 1)
    np.testing.assert_allclose(found.ravel(), [2, 0.1], atol=0.02)


def test_nor_does_the_level_matter_where_paths_differ_in_size():
    x, h = RNG(0).normal(size=(2, 2000))
    basis, size = np.array([x**0, x]), np.exp(x / 2)
    target, terms = 1e5 + (2 + 0.1 * x) * h, h[None].astype(np.float32)
    found = fit_positions(basis, target[None], terms, 1, size)
    np.testing.assert_allclose(found.ravel(), [2, 0.1], atol=0.02)


def test_loadings_span_the_levels_variation_and_not_their_means():
    moves = RNG(0).normal(size=(20, 8)) @ RNG(1).normal(size=(8, 500))
    loadings = hedging._loadings(moves + 1000 * RNG(2).normal(size=(20, 1)))
    np.testing.assert_allclose(loadings @ loadings.T @ moves, moves, atol=1e-8)


@pytest.mark.parametrize("trained", [False, True])
def test_a_continuation_is_the_weighted_mean_of_what_the_hedge_leaves(trained):
    points, ends = np.zeros((2, 1)), np.zeros((2, 1))
    surface = Polynomial(0).fit_surface(points, np.zeros((1, 2)))
    step = hedging.HedgedStep(surface, ends, ends, np.ones((1, 1)), np.float32([[[2]]]))
    earned, terms = np.array([[12.0, 18]]), np.float32([[1, -1]])
    fitted = hedging._fit_continuation(step, points, np.array([1.0, 3]), earned, terms, trained)[1]
    np.testing.assert_allclose(fitted, (10 + 20 / 9) / (1 + 1 / 9))


@pytest.mark.parametrize(("trained", "edge"), [(False, 1), (True, np.inf)])
def test_positions_are_held_at_the_edge_of_the_core_unless_trained_beyond(trained, edge):
    x, h = RNG(0).normal(size=(2, 10_000))
    points, core = x[:, None], np.array([[-1.0], [1.0]])
    surface = Polynomial(1).fit_surface(points, x[None])
    as_x = np.linalg.lstsq(surface.basis(points).T, x, rcond=None)[0]
    step = hedging.HedgedStep(surface, core, core, np.ones((1, 1)), np.float32([[as_x]]))
    earned = np.zeros((1, len(x)))
    hedging._fit_continuation(step, points, np.ones(len(x)), earned, np.float32([h]), trained)
    np.testing.assert_allclose(-earned[0], x.clip(-edge, edge) * h, atol=1e-5)


def test_far_paths_do_not_swamp_the_positions_near_the_spot():
    h = RNG(0).normal(size=8000)
    size = np.where(np.arange(8000) % 2, 1.0, 100)
    sites = hedging.Sites(np.zeros((8000, 1)), size, np.ones(1))
    earned, terms = (size * (2 * h + (size > 1) * h / 2))[None], np.float32([size * h])
    step = hedging.fit_step(sites, earned.copy(), terms, hedging.Guide(earned, terms), None)[0]
    gain = step.loadings @ step.gains(sites.points[:1], np.float32([[1]]))
    assert gain == pytest.approx(2.25, abs=0.02)
