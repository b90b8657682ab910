"""The network, the instruments and the fits of one step, each against a known answer."""

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.learning import hedging, instruments, network, timing, values
from rmc_lib.beyond.learning.hedging import fit_positions
from rmc_lib.beyond.models.shocks import Shocks
from rmc_lib.lsmc.polynomial import Polynomial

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


def test_a_step_of_adam():
    weights, gradient, mean, square = np.float32([[1], [3], [2], [4]])
    network._adam(weights, gradient, mean, square, 0.5)
    np.testing.assert_allclose(
        [mean, square, weights], [[2.1], [4.05], [1 - 1.05 / 4.05**0.5]], 1e-6
    )


def test_a_network_learns_a_level_and_a_position_in_any_units():
    x, (h,) = RNG(0).normal(size=(20_000, 2)), RNG(1).normal(size=(1, 20_000)).astype(np.float32)
    level, position = 500 + 30 * np.sin(x[:, 0]) * np.tanh(x[:, 1]), 20 * np.tanh(x[:, 1])
    points = 7 + 1000 * x
    trainer = network.Trainer(300, RNG(2))
    surface, positions = trainer.train(points, (level + position * h)[None], h[None])
    assert np.sqrt(np.mean((surface.predict(points) - level) ** 2)) < 0.2 * level.std()
    assert np.std(positions[0, 0] @ surface.basis(points) - position) < 0.15 * position.std()
    assert [trainer._begin(2, 2), trainer._begin(3, 2)] == [300, 900]
    assert [network.Trainer(n, RNG(0)).width for n in (20, 1500, 4000, 10**6)] == [32, 48, 64, 96]


def test_positions_are_recovered_and_noise_is_shrunk_away():
    x, noise, *terms = RNG(0).normal(size=(22, 20_000))
    basis, terms = np.array([x**0, x, x**2]), np.array(terms, np.float32)
    target = 1e6 * (1000 + 50 * x**2 + (2 - x) * terms[0] + noise)
    found = fit_positions(basis, target[None], terms)[0] / 1e6
    error = 20_000**-0.5
    np.testing.assert_allclose(found[0], [2, -1, 0], atol=4 * 1.3 * error)
    # Plain least squares would leave each of the others a mean square of 3 errors squared.
    assert np.mean((found[1:] @ basis) ** 2) < 0.55 * 3 * error**2


def test_a_steps_ranges_leave_out_its_tails():
    points = np.linspace(0, 1, 100_001)[:, None]
    reach, core = hedging._ranges(points, n_instruments=10, n_guides=5000)
    np.testing.assert_allclose(np.ravel([reach, core]), [0.001, 0.999, 0.01, 0.99], atol=2e-4)


@pytest.mark.parametrize(("n", "dim", "count"), [(2500, 1, 10), (40_000, 2, 48), (3000, 3, 28)])
def test_bumps_grow_with_the_paths_and_the_features(n, dim, count):
    points = RNG(0).uniform(size=(n, dim))
    centres = hedging._bumps(points, np.ones(dim)).centres
    assert len(centres) == count and np.ptp(centres, axis=0).min() > 0.8


def test_instruments_have_mean_zero_and_about_a_variance_of_one():
    z = RNG(0).normal(size=(200_000, 30))
    form = np.eye(30)[None] / 60**0.5
    own = instruments.Instruments(np.eye(30, 2), form, instruments._terms(2, 1), (0.2,))
    found = own.values(own.summary(Shocks(z, returns=0.2 * z[:, -1:]))).astype(float)
    assert np.abs(found.mean(axis=1) / found.std(axis=1)).max() < 4 / 200_000**0.5
    np.testing.assert_allclose(found.std(axis=1), 0.8, atol=0.3)


def test_the_terms_suit_the_numbers_of_factors_and_prices():
    sizes = [(1, 1), (2, 1), (3, 1), (4, 4), (9, 8), (30, 30)]
    assert [len(instruments._terms(*size)) for size in sizes] == [4, 16, 17, 18, 53, 53]


def test_curvature_is_the_quadratic_form_behind_a_change():
    z = RNG(0).normal(size=(20_000, 4))
    expected = np.zeros((4, 4))
    expected[0, 1] = expected[1, 0] = 0.5
    found = instruments._curvature(z, 5 + 30 * z[:, 2] + z[:, 0] * z[:, 1])
    np.testing.assert_allclose(found, expected, atol=4 * (2 / 20_000) ** 0.5)


def test_directions_lead_with_the_prices_and_drop_the_weak():
    slopes = np.zeros((10, 4))
    slopes[[7, 2, 5, 9], range(4)] = 1, 0.9, 0.5, 0.05
    directions, n_own = instruments._directions(slopes, n_assets=2)
    assert n_own == 2
    np.testing.assert_allclose(np.abs(directions), np.eye(10)[:, [7, 2, 5]], atol=1e-12)


def test_the_timing_network_trains_mostly_near_the_boundary():
    class Spy:
        def train(self, points, targets):
            self.seen = points[:, 0]
            return Polynomial(1).fit_surface(points, targets), None

    x = np.linspace(-1, 1, 20_001)
    learner = timing.TimingLearner(10, 0)
    learner.trainer = Spy()
    learner._network(x[:, None], x[None], np.array([x, x + 5]))
    # The weights are 1 / (1 + (x / 0.4)^2) + 0.03.
    share = (0.4 * np.arctan(1) + 0.012) / (0.4 * np.arctan(2.5) + 0.03)
    assert len(learner.trainer.seen) == 40_002
    assert np.mean(np.abs(learner.trainer.seen) < 0.4) == pytest.approx(share, abs=4 * 0.0024)


def test_kriging_corrects_a_learnt_timing_value():
    fitted = RNG(0).permutation(np.linspace(-1, 1, 4000))
    realised = 0.3 + 2 * fitted + 0.5 * RNG(1).normal(size=4000)
    rule = timing.kriged(None, fitted[:, None], fitted, realised)
    np.testing.assert_allclose(rule.surface.sites[:, 0], np.arange(-0.95, 1, 0.1), atol=1e-3)
    np.testing.assert_allclose(rule.surface.noise, 0.25 / 200, rtol=4 * 0.05)
    np.testing.assert_allclose(rule.surface.predict([-0.5, 0.5]), [-0.7, 1.3], atol=4 * 0.02)


def test_paths_are_cut_to_the_memory_allowed():
    problem = put(n_dates=10)
    each = 10 * (1 + 2 / 2) + (5 * 2 + 2 + 100)
    found = [values.affordable_paths(problem, n, 1000 * each) for n in (1, 500, 10**6)]
    assert found == [100, 500, 1000]


def test_the_size_is_one_at_the_spot_and_grows_with_the_mean_price():
    problem = rmc.Problem(rmc.GBM([10, 30], 0.05, 0.2), rmc.Put(20), 1, 2, rights=2)
    own = values.Values(problem, rmc.State(), None, [], per_price=True)
    np.testing.assert_allclose(own.size(np.array([[10.0, 30], [80, 200]])), [1, 5])


@pytest.mark.parametrize(
    ("n", "shape", "winner"),
    [(150, np.square, "polynomial"), (4000, lambda x: np.cos(4 * x), "network")],
)
def test_the_timing_fit_that_earns_more_on_held_out_paths_wins(n, shape, winner):
    x = RNG(0).uniform(-2, 2, (n, 1))
    learner, waiting = timing.TimingLearner(400, 0), shape(x.T) + x.T
    exercises = learner.fit(x, x[:, 0], waiting, waiting)[1]
    assert learner.wins == {winner: 1}
    assert np.mean(exercises == (shape(x.T) <= 0)) > 0.9
