"""Parts that would give a wrong price with a small error are caught when the problem is stated."""

import warnings

import numpy as np
import pytest
from helpers import OwnGBM

import rmc_lib as rmc


class Seeded(OwnGBM):
    def advance(self, states, dt, rng):
        return super().advance(states, dt, np.random.default_rng(7))


class WithClock:
    rate, n_assets, start, clock = 0.0, 1, np.array([40.0]), 0.0

    def advance(self, states, dt, rng):
        self.clock += dt
        return states * np.exp(self.clock * rng.standard_normal(states.shape))


class Lookback:
    highest = 0.0

    def __call__(self, prices):
        self.highest = max(self.highest, prices.max())
        return self.highest - prices.mean() + 0 * prices[:, 0]


class PooledMemory:
    initial_memory = (40.0,)

    def remember(self, memory, prices, t):
        return np.maximum(memory, prices.max() + 10 * t)

    def __call__(self, prices, memory):
        return memory[:, 0] - prices[:, 0]


def test_a_model_that_sets_its_own_seed_is_refused():
    with pytest.raises(ValueError, match=r"same random moves.*set no seed"):
        rmc.Problem(Seeded(), rmc.Put(40), 1, 5)


def test_a_model_with_a_clock_of_its_own_is_refused():
    with pytest.raises(ValueError, match=r"two results.*take `t`"):
        rmc.Problem(WithClock(), rmc.Put(40), 1, 5)


@pytest.mark.parametrize("payoff", [lambda s: s.max() - s[:, 0], Lookback(), PooledMemory()])
def test_a_payoff_that_mixes_paths_is_refused(payoff):
    with pytest.raises(ValueError, match=r"other rows.*axis=1"):
        rmc.Problem(OwnGBM(), payoff, 1, 20)


@pytest.mark.parametrize("vol", [0, 0.2])
def test_sound_parts_pass_in_silence(vol):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        rmc.Problem(OwnGBM(vol=vol), rmc.Asian(lambda s: 40 - s.max(axis=1)), 1, 5)
    assert not raised


@pytest.mark.parametrize("resets", [False, True])
@pytest.mark.parametrize("change", [0.499, 0.95])
def test_a_clock_that_shows_only_later_is_refused(resets, change):
    class Clock:
        rate, n_assets, start, t = 0.06, 1, np.array([40.0]), 0.0

        def advance(self, states, dt, rng):
            if resets and (states == 40).all():
                self.t = 0.0
            vol = 0.4 if self.t < change else 0.1
            self.t += dt
            return OwnGBM(vol=vol).advance(states, dt, rng)

    with pytest.raises(ValueError, match="two results"):
        rmc.Problem(Clock(), rmc.Put(40), 1, 25)


def test_a_payoff_that_mixes_paths_only_in_the_money_is_refused():
    with pytest.raises(ValueError, match="other rows"):
        rmc.Problem(OwnGBM(), lambda s: np.full(len(s), max(s.max() - 120, 0)), 1, 4)
