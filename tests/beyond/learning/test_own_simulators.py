"""Simulators that offer only `advance`, against values from a grid or a closed form."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from grid import grid_value
from helpers import assert_earns
from scipy import special, stats

import rmc_lib as rmc
from rmc_lib.beyond.learning.network import Trainer

SMALL = rmc.Auto(0.15)
DATES = np.arange(1, 5) / 4


@dataclass(frozen=True)
class Hidden:
    """Six walks and nothing that looks like a price. One mixture of them is a Brownian motion."""

    rate, n_assets, start = 0.06, 6, np.zeros(6)

    def advance(self, states, dt, rng):
        scales = np.array([1, 30, 0.01, 2, 5, 1])
        return states + scales * np.sqrt(dt) * rng.standard_normal(states.shape)


def hidden_price(x, t):
    return 40 * np.exp(0.04 * t + 0.2 * (0.6 * x[:, 0] - 0.64 * x[:, 1] / 30 + 48 * x[:, 2]))


HIDDEN = rmc.Problem(Hidden(), lambda x, t: 40 - hidden_price(x, t), dates=DATES)


def put_value(**terms):
    return grid_value(40, DATES, 0.06, 0.2, lambda s, t: 40 - s, **terms)


@pytest.fixture(scope="module")
def policy():
    return rmc.solve(HIDDEN, SMALL, seed=1)


def test_what_matters_is_learnt(policy):
    bound = policy.upper_bound(n_paths=100_000, n_outer=200)
    assert_earns(bound.lower, put_value(), 0.002)
    assert bound.gap.value < 0.002 * bound.value
    assert "learnt" in policy.choices["features"]


def test_what_is_learnt_is_saved_without_pickle(policy, tmp_path):
    policy.save(tmp_path / "learnt.npz")
    with np.load(tmp_path / "learnt.npz", allow_pickle=False) as arrays:
        assert all(arrays[name].dtype != object for name in arrays)
    again = rmc.load(tmp_path / "learnt.npz", HIDDEN)
    assert again.price(5000).value == policy.price(5000).value and again.choices == policy.choices


@pytest.mark.slow
def test_the_threads_do_not_matter(policy):
    with rmc.threads(1):
        alone = rmc.solve(HIDDEN, SMALL, seed=1).price(30_000)
    assert alone.value == policy.price(30_000).value


def test_a_learnt_policy_can_be_refined(policy):
    assert_earns(policy.refine(5).price(50_000), put_value(), 0.002)


@pytest.mark.slow
def test_several_rights_are_learnt():
    policy = rmc.solve(replace(HIDDEN, rights=2), SMALL)
    assert_earns(policy.price(50_000), put_value(rights=2), 0.002)
    assert_earns(policy.with_rights(1).price(50_000), put_value(), 0.003)


def test_one_date_needs_no_rule():
    problem = rmc.Problem(HIDDEN.model, HIDDEN.payoff, dates=[1])
    assert_earns(rmc.solve(problem, SMALL).price(50_000), put_value(early=False))


@pytest.mark.slow
def test_scenarios_are_learnt():
    paths = np.moveaxis(rmc.simulate(HIDDEN, 200_000).states, 0, 1)
    policy = rmc.solve(replace(HIDDEN, model=rmc.Scenarios(paths, rate=0.06)), SMALL)
    assert_earns(policy.price(), put_value(), 0.003)


@pytest.mark.slow
def test_a_payoff_s_memory_is_learnt():
    class Barrier:
        initial_memory = (0.0,)

        def remember(self, memory, prices, t):
            return np.maximum(memory[:, 0], hidden_price(prices, t) <= 35)

        def __call__(self, prices, t, memory):
            return memory[:, 0] * (40 - hidden_price(prices, t))

    price = rmc.solve(replace(HIDDEN, payoff=Barrier()), SMALL).price(100_000)
    assert_earns(price, put_value(barrier=lambda s: s <= 35, knock_in=True), 0.003)


def in_blocks(rng, n):
    return np.concatenate([rng.standard_normal(min(n - k, 3000)) for k in range(0, n, 3000)])


# Each draws standard normals in its own way.
DRAWS = {
    "uniform": lambda rng, n: special.ndtri(rng.uniform(size=n)),
    "gamma": lambda rng, n: special.ndtri(special.gammainc(0.7, rng.gamma(0.7, 2, n) / 2)),
    "chi-square": lambda rng, n: special.ndtri(stats.chi2.cdf(rng.chisquare(3, n), 3)),
    "exponential": lambda rng, n: special.ndtri(np.exp(-rng.exponential(size=n))),
    "sub-steps": lambda rng, n: sum(rng.standard_normal(n) for _ in range(25)) / 5,
    "blocks": in_blocks,
}


@dataclass(frozen=True)
class Drawing:
    law: str
    rate, n_assets, start = 0.06, 1, np.array([40.0])

    def advance(self, states, dt, rng):
        z = DRAWS[self.law](rng, len(states))[:, None]
        return states * np.exp(0.04 * dt + 0.2 * np.sqrt(dt) * z)


@pytest.mark.parametrize("law", DRAWS)
@pytest.mark.quick_cases(2)
def test_the_control_works_for_any_draws_and_adds_no_bias(law):
    policy = rmc.solve(rmc.Problem(Drawing(law), rmc.Put(40), dates=DATES), SMALL)
    controlled, plain = (policy.price(50_000, control=on) for on in (True, False))
    assert_earns(controlled, put_value(), 0.001)
    assert plain.stderr**2 > 10 * controlled.stderr**2


def test_the_network_fits_a_kink_and_the_weight_of_an_instrument():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(20_000, 5)), rng.normal(size=(1, 20_000))
    mean, weight = np.abs(x[:, 1] - x[:, 2]), x[:, 3]
    trainer = Trainer(600, rng, width=32)
    surface, weights = trainer.train(x, mean + weight * noise, noise.astype(np.float32))
    assert np.std(surface.predict(x) - mean) < 0.1
    assert np.std(weights[0, 0] @ surface.basis(x) - weight) < 0.1
