"""The search of `implied`, on made-up prices."""

import importlib
from types import SimpleNamespace

import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.beyond.risk.intervals import Gap

implied = importlib.import_module("rmc_lib.pricing.implied")


def test_a_search_goes_either_way_and_stops_at_the_models_edge():
    for root in (-3.3, 0.6, 7):
        found = implied._next_shift(lambda x, root=root: x - root, 0.5, 0.25, [-4, 9])
        assert found == pytest.approx(root, abs=0.04)
    assert implied._next_shift(lambda x: x - 20, 0.5, 0.25, [-4, 9]) == 9
    edge = implied._farthest(lambda shift: rmc.GBM(40, 0.05, 0.2 + shift), -4)
    assert edge == pytest.approx(-0.2)


@pytest.fixture
def imply(monkeypatch):
    """`implied` for a made-up price, which is a function of the vol and of the vol of the fit.

    The last, longer run adds `surprise` to that price.
    """

    def run(price, target, stderr=0, gap=0, slope_stderr=0, surprise=0):
        fitted = []

        def solve(problem, seed):
            fitted.append(vol := problem.model.vol[0])
            bound, slope = SimpleNamespace(gap=Gap(gap, 0)), rmc.Estimate(10, slope_stderr)
            policy = SimpleNamespace(vol=vol, price=lambda **_: rmc.Estimate(price(vol, vol), 0))
            policy.upper_bound, policy.sensitivity = lambda **_: bound, lambda *_, **__: slope
            return policy

        def under(policy, problem, n_paths, seed):
            value = price(problem.model.vol[0], policy.vol)
            return rmc.Estimate(value + surprise * (n_paths == 500_000), stderr)

        monkeypatch.setattr(implied, "solve", solve)
        monkeypatch.setattr(implied, "price_under", under)
        return rmc.implied(put(n_dates=2), "vol", target), fitted

    return run


def test_implied_takes_a_newton_step_and_adds_up_its_errors(imply):
    errors = {"stderr": 0.012, "gap": 0.003, "slope_stderr": 2, "surprise": 0.02}
    found, fitted = imply(lambda vol, _: 10 * vol, 3.0, **errors)
    assert (found.value, found.stderr) == pytest.approx((0.298, 0.0013))
    assert fitted == pytest.approx([0.2, 0.3])
    assert imply(lambda vol, _: 10 * vol, 2.05, **errors)[1] == pytest.approx([0.2])


def test_a_search_that_never_settles_counts_its_last_move_as_error(imply):
    found, fitted = imply(lambda vol, fit: 10 * (vol - fit), 1)
    assert fitted == pytest.approx([0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
    assert (found.value, found.stderr) == pytest.approx((0.8, (0.1 - 0.006) / 10))


def test_a_search_that_sticks_at_one_end_starts_again_from_the_middle(imply):
    found, fitted = imply(lambda vol, fit: 10 * vol if fit > 1 else -vol, 15)
    assert fitted == pytest.approx([0.2, 0, 4.2, 2.1, 1.5], abs=1e-6)
    assert found.value == pytest.approx(1.5)
