"""The small network, against known functions."""

import numpy as np

from rmc_lib.beyond.learning import network

RNG = np.random.default_rng


def test_a_networks_basis_is_as_the_file_format_says():
    first, second = RNG(0).normal(size=(2, 2, 3)).astype(np.float32)
    x, centre, scale = RNG(1).normal(size=(9, 2)) * 20, np.array([1.0, 2]), np.array([3.0, 0.5])
    surface = network.NetworkSurface(centre, scale, first, second, np.empty(0), 7.0, plane=True)
    units = 4 * np.arcsinh((x - centre) / (4 * scale))
    for layer in (first, second):
        sums = units @ layer[:, :2].T + layer[:, 2]
        units = (sums + np.sqrt(sums**2 + 0.25)) / 2
    expected = np.c_[np.c_[np.ones(9), units] * np.hypot(1, x[:, :1] / 7), (x - centre) / scale]
    np.testing.assert_allclose(surface.basis(x).T, expected, rtol=1e-4, atol=1e-4)


def test_a_units_slope_is_its_derivative():
    sums, slopes = np.array([[[-1, -0.999, 2, 2.001]], [[0] * 4]], np.float32)
    network._activate(sums, np.float32([0.5]), slopes)
    np.testing.assert_allclose(slopes[0, ::2], np.diff(sums[0])[::2] / 0.001, atol=2e-3)


def test_a_network_learns_a_level_and_a_position_in_any_units():
    x, (h,) = RNG(0).normal(size=(20_000, 2)), RNG(1).normal(size=(1, 20_000)).astype(np.float32)
    level, position = 500 + 30 * np.sin(x[:, 0]) * np.tanh(x[:, 1]), 20 * np.tanh(x[:, 1])
    points = 7 + 1000 * x
    trainer = network.Trainer(300, RNG(2))
    surface, positions = trainer.train(points, (level + position * h)[None], h[None])
    assert np.sqrt(np.mean((surface.predict(points) - level) ** 2)) < 0.2 * level.std()
    assert np.std(positions[0, 0] @ surface.basis(points) - position) < 0.15 * position.std()


def test_a_networks_fit_moves_with_its_targets():
    x = RNG(0).normal(size=(300, 1))
    targets, lift = np.array([x[:, 0], x[:, 0] ** 2]), np.array([[0], [1000]])
    fits = [network.Trainer(20, RNG(0)).train(x, targets + up)[0] for up in (0, lift)]
    np.testing.assert_allclose(fits[1].table(x) - lift, fits[0].table(x), atol=1e-3)
