"""Learning each level's value."""

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.learning import values


def test_arriving_follows_the_rules_if_there_are_any(monkeypatch):
    monkeypatch.setattr(values.Values, "continuation", lambda *_: np.array([[0.0], [3]]))
    problem, at = put(rate=0, n_dates=2), np.array([[30.0]])
    own, waiting = values.Values(problem, None, None, []), values.Rules(problem, [values.Rule()])
    assert [own.arriving(0, at, at, rules)[1, 0] for rules in (None, waiting)] == [10, 3]


@pytest.mark.parametrize(("sign", "growing"), [(1, True), (-1, False)])
def test_a_network_grows_with_the_price_unless_the_income_cancels_the_payoff(sign, growing):
    def call(prices):
        return np.maximum(prices.mean(axis=1) - 100, 0)

    model = rmc.GBM([100] * 5, 0.05, 0.4)
    problem = rmc.Problem(model, call, 1, 2, income=lambda prices: sign * call(prices))
    trainer = values.trainer_for(problem, lambda problem, t, states: states, 10, 0)
    assert trainer.per_size is growing
