"""Following a rule, and the options of the two algorithms, each against a worked example."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import STOP, WAIT, put, still

import rmc_lib as rmc
from rmc_lib.beyond.extensions import options
from rmc_lib.beyond.extensions.follow import Ending, follow, tried, walk
from rmc_lib.designs.batches import Batches, Sampler
from rmc_lib.designs.rules import Rule, Rules

RNG = np.random.default_rng
STILL = still(rmc.Put(40), dates=[1, 2, 3, 4])
YEAR = np.exp(-0.1)


class Steady:
    """A made-up control that moves by 1 in each date's money."""

    def increment(self, index, states, shocks, levels=None):
        return np.ones(len(states) if levels is None else levels.shape)


def test_income_and_the_control_are_counted_in_the_money_of_the_start():
    rules = Rules(replace(STILL, income=2), [WAIT, WAIT, STOP])
    outcome = follow(rules, 0, STILL.start[None], RNG(0), Steady())
    assert outcome.rollout.payoffs == pytest.approx(2 * YEAR + 12 * YEAR**2)
    assert outcome.martingale == pytest.approx(YEAR + YEAR**2)
    assert [cash[0] for *_, cash in walk(rules, RNG(0), 1)] == pytest.approx([0, 2, 2, 12, 0])


def test_a_holders_income_ends_with_the_last_right():
    rules = Rules(replace(STILL, income=2, rights=2), [STOP] * 3)
    outcome = follow(rules, -1, STILL.start[None], RNG(0), levels=[2, 1])
    assert outcome.advantage == pytest.approx(12 * YEAR**2)


def test_paths_end_on_the_given_value():
    ending = Ending(1, lambda states: states[:, 0])
    outcome = follow(Rules(STILL, [WAIT] * 3), -1, STILL.start[None], RNG(0), ending=ending)
    assert outcome.controlled == pytest.approx(30 * YEAR**2)


def test_a_control_with_a_mean_is_dropped_however_small_its_units():
    def increment(index, states, shocks, levels):
        return 1e-9 * (1 + shocks.normals[:, 0])

    rules = Rules(put(n_dates=1), [])
    with pytest.warns(UserWarning, match="mean is not zero"):
        assert tried(rules, rules.problem.start, SimpleNamespace(increment=increment), 0) is None


def test_batches_follow_the_noise_and_keep_their_mean_size():
    noise = SimpleNamespace(predict=lambda points: np.array([1.0, 1, 1, 1, 256]))
    tuned = options.TunedMetamodel(
        put(), 0.2, rmc.Kriging(), 80, None, True, True, latest=options.LatestFit(noise=noise)
    )
    sites = np.arange(5.0)[:, None]
    assert tuned.batch_sizes(sites).tolist() == [50, 50, 50, 50, 200]
    batches = Batches(sites, np.zeros(5), np.full(5, 4.0), np.full(5, 10), 0)
    np.testing.assert_allclose(tuned.noise(batches), [0.25] * 4 + [13])


def test_waiting_is_worth_at_least_the_next_payoff_at_the_forward():
    def rising(prices, t):
        return np.maximum(prices[:, 0] - 30 * t, 0)

    rising.convex = True
    problem = rmc.Problem(rmc.GBM(100, 0.1, 0.2), rising, 3, 3)
    states = np.array([[100.0]])
    assert options.waiting_floor(problem, 1, states) == pytest.approx(100 - 90 * YEAR)
    assert options.worth_asking(problem, 2, states, np.array([10.0])).tolist() == [0]


def test_boundary_sites_are_those_that_the_next_step_carries_across():
    problem = put(vol=0.01, rate=0, n_dates=4)
    at_35 = Rule(SimpleNamespace(predict=lambda points: points[:, 0] - 35))
    everywhere = rmc.LHS(rmc.Box([25], [40]))
    later = Rules(problem, [WAIT, WAIT, at_35])
    design = options.AlongBoundary(everywhere, everywhere, 5, later, 1, None)
    sites = design.sites(problem, 0.5, 3, RNG(0))
    assert len(sites) == 8 and np.abs(sites[3:] - 35).max() < 4 * 0.175


def test_the_stock_of_batches_is_filled_with_the_best_candidates():
    stock = object.__new__(options.PrefetchedCandidates)
    stock.states, stock.scores = np.arange(30.0, 36)[:, None], np.array([0.0, 5, 1, 4, 3, 2])
    stock.sizes, stock.lookahead, stock.stock = np.full(6, 2), 3, {}
    sampler = Sampler(STILL, Rules(STILL, [WAIT] * 3), 2)
    assert stock.simulate([1], sampler, RNG(0)).means == pytest.approx(9 * YEAR - 9)
    assert sorted(stock.stock) == [3, 4]
    stock.simulate([0], sampler, RNG(0))
    assert sorted(stock.stock) == [1, 3, 4, 5]


def test_horizons_give_up_after_three_values_that_predict_badly(monkeypatch):
    monkeypatch.setattr(options, "_predicts_unseen", lambda fit: False)
    monkeypatch.setattr(options, "_SITES_PER_FEATURE", 20)
    problem = put(n_dates=12)
    horizons, rules = options.Horizons(problem, 2, None, 1, 0), Rules(problem, [WAIT] * 11)
    steps = [horizons.extend(rules, index, None) for index in (9, 7, 5, 3)]
    assert steps == [800, 1600, 2400, 0] and not horizons.endings
