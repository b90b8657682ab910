"""The shifts behind the Greeks, and what they must stay clear of."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import OwnGBM, put

import rmc_lib as rmc
from rmc_lib.beyond.learning.timing import Learnt
from rmc_lib.beyond.risk import coverage, greeks, hedge_ratio, sensitivity
from rmc_lib.beyond.risk.between_dates import events_until
from rmc_lib.designs.rules import Rule, Rules
from rmc_lib.lsmc.polynomial import Polynomial


def test_a_state_is_unseen_if_either_a_learnt_feature_or_its_inputs_are():
    problem, states = put(n_dates=2), np.array([[35.0], [20.0], [38.0]])
    inputs = np.c_[np.arange(30), 40 - np.arange(30.0)]
    payoff = Polynomial(1).fit(inputs, inputs[:, 0])
    seen = Learnt(payoff, reach=np.array([[0, 30], [10, 40]]))
    rule = Rule(payoff, seen, n_paths=1000, reach=np.array([[4.0], [25.0]]))
    assert coverage.outside_design(Rules(problem, [rule]), 0, states, 1).tolist() == [
        False,
        True,
        True,
    ]


def test_a_shift_is_halved_until_it_misses_a_jump():
    assert greeks.smooth_shift(lambda x: np.array([5 + x, x > 0.3]), 1.0) == 0.125
    assert greeks.smooth_shift(lambda x: np.array([5 + x]), 1.0) == 1


def test_slopes_by_a_nudge():
    problem = rmc.Problem(rmc.GBM([1, 1], 0, 0.2), rmc.Put(1), 1, 1)
    found = hedge_ratio._slopes(lambda x: x[:, 0] ** 3 + 5 * x[:, 1], problem, np.array([[1e3, 0]]))
    np.testing.assert_allclose(np.ravel(found), [3e6, 5], rtol=1e-3)


def test_a_parameter_is_shifted_for_one_asset_or_off_the_diagonal():
    model = rmc.GBM([40, 40], 0, [0.2, 0.3], corr=[[1, 0.5], [0.5, 1]])
    assert sensitivity._moved([0.25, 0.5], 0.25, asset=1) == [0.25, 0.75]
    assert sensitivity.numeric_parameter(model, "vol", 1).tolist() == [0.2, 0.3]
    assert sensitivity.numeric_parameter(model, "corr").tolist() == [0.5]


@pytest.mark.parametrize(
    ("low", "high", "step", "one_sided"),
    [(0, 99, 0.1, False), (0.9, 99, 0.1, True), (0, 1, -0.1, True), (0.95, 1.05, 0.01, False)],
)
def test_a_parameter_is_shifted_the_way_that_its_model_allows(
    monkeypatch, low, high, step, one_sided
):
    @dataclass(frozen=True)
    class Bounded(OwnGBM):
        idle: tuple = (0.0, 1.0)

        def __post_init__(self):
            if not low <= self.idle[1] <= high:
                raise ValueError("out of range")

    def differences(rules, control, shifts, orders, n, seed, one_sided):
        return [rmc.Estimate(shifts[0][1], one_sided)]

    monkeypatch.setattr(sensitivity, "differences", differences)
    rules = Rules(replace(put(n_dates=1), model=Bounded()), [])
    found = sensitivity.parameter_derivative(rules, None, "idle", None, 2, 0)
    assert (found.value, found.stderr) == pytest.approx((step, float(one_sided)))


def test_a_jump_is_an_event_once_whether_or_not_it_is_declared():
    def payoff(prices, t):
        return prices[:, 0] + (t >= 0.3) + (t >= 0.6)

    payoff.event_times = lambda: [0.3, 0.9]
    found = events_until(replace(put(n_dates=1), payoff=payoff), 0.9)
    np.testing.assert_allclose(found, [0.3, 0.6, 0.9], atol=1e-7)
