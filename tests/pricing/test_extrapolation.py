"""The limit that `american` takes, on made-up prices."""

import importlib
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.risk.intervals import Gap
from rmc_lib.pricing import nested_dates, richardson
from rmc_lib.pricing.nested_prices import Prices

american = importlib.import_module("rmc_lib.pricing.american")


def prices(*values, error=1e-6):
    return [rmc.Estimate(value, error) for value in values]


def test_only_the_last_three_prices_tell_a_slow_limit():
    assert richardson._converges_slowly(prices(0, 9.9, 9, 9.1, 9.171))
    assert not richardson._converges_slowly(prices(8, 8.1, 9, 9.1, 9.15))
    assert not richardson._converges_slowly(prices(9, 9.1, 9.171, error=0.009))
    assert richardson._converges_slowly(prices(9, 9.1, 9.171, error=0.007))
    assert not richardson._converges_slowly(prices(900, 900.1, 900.171))


def test_the_limit_of_known_errors():
    h = 0.5 ** np.arange(4)
    assert richardson.limit_of(prices(*(7 - h**0.5 + 0.1 * h)))[0].value == pytest.approx(7)
    limit, change = richardson.limit_of(prices(*(7 - h + 0.16 * h**2), error=0.001))
    noise = 0.001 * 5**0.5
    expected = [7 - 0.005, np.hypot(2 * noise, 0.005), 0.005 - noise]
    assert [limit.value, limit.stderr, change] == pytest.approx(expected)


def test_noise_is_not_taken_for_slow_convergence_if_the_payoff_is_convex():
    noisy = prices(0.51796, 0.51885, 0.51949, error=4e-5)
    assert richardson.limit_of(noisy)[0].value > 0.521
    assert richardson.limit_of(noisy, convex=True)[0].value == pytest.approx(0.52, abs=2e-4)


def test_an_error_that_all_the_prices_share_is_not_magnified():
    h = 0.5 ** np.arange(3)
    limit, _ = richardson.limit_of(prices(*(7 - h), error=0), shared_error=0.01)
    assert (limit.value, limit.stderr) == pytest.approx((7, 0.02))


@pytest.fixture
def extrapolate(monkeypatch):
    """`american` on made-up prices, given as functions of the step, and a made-up gap."""

    def run(*choices, gap=(0.0, 0.0)):
        bound = SimpleNamespace(gap=Gap(gap[0], 0, noise=gap[1]))
        policy = SimpleNamespace(problem=put(n_dates=2), upper_bound=lambda **_: bound)
        asked = []

        def priced(earlier, policy, seed):
            step = 0.5 ** len(asked)
            asked.append(step)
            found = prices(*(price(step) for price in choices), error=1e-4)
            return Prices(earlier.waiting + found[:1], earlier.at_once + found[1:])

        monkeypatch.setattr(american, "solve", lambda *_, **__: policy)
        monkeypatch.setattr(american, "can_share_paths", lambda problem: False)
        monkeypatch.setattr(american, "on_separate_paths", priced)
        monkeypatch.setattr(american, "_with_tails", lambda policy, price, seed: price)
        return american.extrapolated(policy, 1, 0), asked

    return run


def test_a_settled_price_takes_three_schedules_and_counts_the_policys_loss(extrapolate):
    found, asked = extrapolate(lambda h: 10 - 0.6 * h, gap=(0.005, 0.003))
    assert found.value == pytest.approx(10)
    assert found.stderr == pytest.approx(np.hypot(2e-4 * 5**0.5, 2 * (0.002 + 0.001)))
    assert len(asked) == 3


def test_an_unsettled_price_takes_more_schedules_or_is_refused(extrapolate):
    assert len(extrapolate(lambda h: 10 - h - 0.1 * h**2)[1]) == 4
    with pytest.raises(ValueError, match="does not converge"):
        extrapolate(lambda h: 1 / h)


@pytest.mark.parametrize(
    ("at_once", "value", "error"),
    [(9.99, 10, 4.472e-4), (9.9994, 9.9994, 6e-4), (11, 11, 4.472e-4)],
)
def test_waiting_must_lead_clearly_to_rule_out_exercise(extrapolate, at_once, value, error):
    found = extrapolate(lambda h: 10 - h, lambda h: at_once)[0]
    assert (found.value, found.stderr) == pytest.approx((value, error), abs=1e-6)


@pytest.mark.parametrize(
    ("dates", "refused"),
    [
        ([1, 1.5, 2], True),
        ([1, 1.5, 3], True),
        ([0.24, 0.44], False),
        ([0.02, 0.03, 0.04, 1], False),
    ],
)
def test_a_late_first_date_is_refused(dates, refused):
    with pytest.raises(ValueError, match="the dates start at") if refused else nullcontext():
        nested_dates.check_opening(np.array(dates), "first")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("last", "refused"), [(0.2404, False), (0.241, True)])
def test_a_price_is_refused_once_its_gains_clearly_grow(extrapolate, last, refused):
    values = np.cumsum([5, 0.9, 3, 0.2, last])
    with pytest.raises(ValueError, match="does not converge") if refused else nullcontext():
        assert len(extrapolate(lambda h: values[round(-np.log2(h))])[1]) == 5


def test_schedules_stop_doubling_at_the_limit_on_the_dates(extrapolate, monkeypatch):
    monkeypatch.setattr(american.checks, "MAX_DATES", 100)
    assert len(extrapolate(lambda h: 10 - h - 0.1 * h**2)[1]) == 3
