"""The network, the instruments and the fits of one step, each against a known answer."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, put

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
    found = fit_positions(basis, target[None], terms, 1, 1)[0] / 1e6
    error = 20_000**-0.5
    np.testing.assert_allclose(found[0], [2, -1, 0], atol=4 * 1.3 * error)
    # Plain least squares would leave each of the others a mean square of 3 errors squared.
    assert np.mean((found[1:] @ basis) ** 2) < 0.55 * 3 * error**2


def test_a_steps_ranges_leave_out_its_tails():
    points = np.linspace(0, 1, 100_001)[:, None]
    reach, core = hedging._ranges(points, n_instruments=10, n_guides=5000)
    np.testing.assert_allclose(np.ravel([reach, core]), [0.001, 0.999, 0.01, 0.99], atol=2e-4)


@pytest.mark.parametrize(
    ("n", "dim", "levels", "count"),
    [(2500, 1, True, 10), (40_000, 2, True, 48), (3000, 3, True, 28), (3000, 3, False, 19)],
)
def test_bumps_grow_with_the_paths_and_the_features(n, dim, levels, count):
    points = RNG(0).uniform(size=(n, dim))
    centres = hedging._bumps(points, np.ones(dim), levels).centres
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


def test_the_learning_rate_warms_up_and_then_falls_to_zero(monkeypatch):
    rates, x = [], RNG(0).normal(size=(50, 1))
    monkeypatch.setattr(network, "_adam", lambda *arguments: rates.append(arguments[-1]))
    network.Trainer(33, RNG(0)).train(x, x.T)
    steps = np.arange(1, 100)
    expected = np.interp(steps, [0, 50], [0, 0.006]) * (100 - steps) / 100
    np.testing.assert_allclose(rates / np.sqrt(1 - 0.99**steps), expected)


def test_first_weights_are_small_but_for_the_payoffs_and_the_biases():
    trainer = network.Trainer(1, RNG(0), width=400)
    trainer._begin(3, 2)
    first, _, last = trainer._layers(trainer.weights)
    spreads = [*first.std(axis=0), last.std()]
    np.testing.assert_allclose(spreads, [0.5, 0.15, 0.15, 0.5, 0.005], rtol=4 / 800**0.5)


def test_a_networks_fit_moves_with_its_targets():
    x = RNG(0).normal(size=(300, 1))
    targets, lift = np.array([x[:, 0], x[:, 0] ** 2]), np.array([[0], [1000]])
    fits = [network.Trainer(20, RNG(0)).train(x, targets + up)[0] for up in (0, lift)]
    np.testing.assert_allclose(fits[1].table(x) - lift, fits[0].table(x), atol=1e-3)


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


def test_a_refit_weighs_its_paths():
    surface = Polynomial(0).fit_surface(np.zeros((2, 1)), np.zeros((1, 2)))
    refit = timing._refitted(surface, np.zeros((2, 1)), np.array([[10.0, 20]]), np.array([3.0, 1]))
    assert refit.predict(np.zeros((1, 1))) == pytest.approx(12.5)


def test_a_quadratic_competes_on_a_fifth_of_the_paths(monkeypatch):
    seen, learner = [], timing.TimingLearner(1, 0)

    def flat(points, realised, guide):
        seen.append(guide)
        return Polynomial(0).fit_surface(points, realised)

    monkeypatch.setattr(learner, "_network", flat)
    x = RNG(0).uniform(-2, 2, (500, 1))
    waiting, reward = np.array([x[:, 0] ** 2 - 1, x[:, 0]]), np.full(500, 0.5)
    rule, exercises = learner.fit(x, reward, waiting, np.full((2, 500), 2.0))
    np.testing.assert_array_equal(seen[0], np.full((2, 400), 1.5))
    np.testing.assert_array_equal(exercises, waiting <= 0.5)
    assert isinstance(rule, timing.SharedFit)


@pytest.mark.parametrize(("n", "flat"), [(30, True), (50, False)])
def test_a_plane_needs_twenty_paths_for_each_input(n, flat):
    x = RNG(0).normal(size=(n, 2))
    assert (np.ptp(timing.TimingLearner(1, 0)._surface(x, x.T[:1], x.T).table(x)) < 1) == flat


def test_prices_that_move_alike_share_their_directions():
    assert instruments._directions(np.diag([10, 1.0]), n_assets=2)[1] == 0


def test_curvature_leaves_out_noise_in_any_units():
    z = RNG(0).normal(size=(20_000, 4))
    found = instruments._curvature(z, 1e3 * (z[:, 0] * z[:, 1] + RNG(1).normal(size=20_000)))
    assert np.argwhere(found).tolist() == [[0, 1], [1, 0]]


def test_a_price_that_bends_in_its_shocks_gets_a_form_and_a_further_direction():
    class Bending(OwnGBM):
        def advance(self, states, dt, rng):
            z = rng.normal(size=(len(states), 6))
            return states + z[:, :1] * (1 + 0.5 * z[:, 1:2])

    found = instruments.instruments_of(replace(put(n_dates=2), model=Bending()))
    assert len(found.curvature) == 1
    np.testing.assert_allclose(np.abs(found.directions), np.eye(6, 2), atol=0.1)


def test_returns_are_scaled_by_their_spread():
    found = instruments.instruments_of(replace(put(rate=0, vol=0.05, n_dates=4), rights=2))
    assert found.returns_sd == pytest.approx([0.025], rel=0.05)


def test_values_read_their_features_on_the_date_and_size_their_terms():
    problem = replace(put(n_dates=4), rights=2)
    hedges = instruments.instruments_of(problem)
    own = values.Values(problem, lambda p, t, x: 0 * x + t, hedges, [], per_price=True)
    assert [own.points(index, np.ones((1, 1))).item() for index in (-1, 1)] == [0, 0.5]
    assert own.terms(np.array([[280.0]]), Shocks(np.ones((1, 1))))[0] == pytest.approx(5, rel=1e-6)


def test_arriving_follows_the_rules_if_there_are_any(monkeypatch):
    monkeypatch.setattr(values.Values, "continuation", lambda *_: np.array([[0.0], [3]]))
    problem, at = put(rate=0, n_dates=2), np.array([[30.0]])
    own, waiting = values.Values(problem, None, None, []), values.Rules(problem, [values.Rule()])
    assert [own.arriving(0, at, at, rules)[1, 0] for rules in (None, waiting)] == [10, 3]


def test_the_values_features_suit_the_contract():
    def width(model, payoff, **terms):
        problem = rmc.Problem(model, payoff, 1, 2, **terms)
        return values.value_features(problem)(problem, 1.0, problem.start[None]).shape[1]

    one, two, six = (rmc.GBM([40] * n, 0, 0.2) for n in (1, 2, 6))
    assert [width(one, rmc.Put(40)), width(two, rmc.MaxCall(40))] == [2, 3]
    assert [width(one, rmc.Storage(2, 1, 1)), width(two, rmc.Storage(2, 1, 1))] == [2, 4]
    assert [width(one, rmc.Put(40), income=1), width(six, rmc.Put(40)) > 6] == [3, True]


def test_a_pass_for_values_shrinks_with_the_dates_and_the_levels(monkeypatch):
    asked = []

    class Spy(values.ValuePass):
        def __init__(self, problem, start, seed, n_steps):
            asked.append(n_steps)
            self.trainer = None

        def simulate(self, start, n, *_):
            asked.append(n)
            raise InterruptedError

    monkeypatch.setattr(values, "ValuePass", Spy)
    with pytest.raises(InterruptedError):
        values.learn_values(replace(put(n_dates=48), rights=15), None, 0, effort=0.5)
    assert asked == [1200 / 4, 150_000 / 4 / 2]


@pytest.mark.parametrize(("sign", "growing"), [(1, True), (-1, False)])
def test_a_network_grows_with_the_price_unless_the_income_cancels_the_payoff(sign, growing):
    def call(prices):
        return np.maximum(prices.mean(axis=1) - 100, 0)

    model = rmc.GBM([100] * 5, 0.05, 0.4)
    problem = rmc.Problem(model, call, 1, 2, income=lambda prices: sign * call(prices))
    trainer = values.trainer_for(problem, lambda problem, t, states: states, 10, 0)
    assert trainer.growing is growing
