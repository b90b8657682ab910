"""Users' models, payoffs and paths that once gave a wrong number with a small error bar."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import QUICK, Lookback, OwnGBM, assert_earns, put

import rmc_lib as rmc

pytestmark = pytest.mark.filterwarnings("error")
SHORT = put(n_dates=4)


def test_memory_under_another_name_is_refused():
    class Misnamed(Lookback):
        def __call__(self, prices, lowest):
            return prices[:, 0] - lowest

    with pytest.raises(TypeError, match=r"named `memory`.*lowest"):
        replace(SHORT, payoff=Misnamed())


@pytest.mark.parametrize(
    ("payoff", "words"),
    [
        (lambda s, t=0.0: 40 - s[:, 0] - t, "If it is the date.*If it is a constant"),
        (lambda s, strike: strike - s[:, 0], "strike would receive the date"),
        (lambda s, level: level - s[:, 0], "level would receive"),
        (lambda s, tau: 40 - s[:, 0] * tau, "name it `t`"),
        (lambda s, time_to_expiry: 40 - s[:, 0] * time_to_expiry, "from time 0"),
    ],
)
def test_a_doubtful_second_parameter_is_refused(payoff, words):
    with pytest.raises(ValueError, match=words):
        replace(SHORT, payoff=payoff)
    assert replace(SHORT, payoff=lambda s, k=40: k - s[:, 0]).reward(np.array([[30.0]])) == 10


def test_a_payoff_that_never_reads_its_memory_is_refused():
    class Forgetful(Lookback):
        def __call__(self, prices):
            return prices[:, 0]

    with pytest.raises(ValueError, match="never sees its memory"):
        replace(SHORT, payoff=Forgetful())


def test_a_models_time_with_a_default_is_refused():
    class Stuck(OwnGBM):
        def advance(self, states, dt, rng, now=0.0):
            return super().advance(states, dt, rng)

    with pytest.raises(ValueError, match=r"now has a default.*name it `t`"):
        replace(SHORT, model=Stuck())


@pytest.mark.parametrize("value", [0.5, rmc.Curve({1: 0.1}), ["a", "b"]])
def test_a_field_is_no_claim(value):
    names = "forward lognormal substeps features check_states density has_density "
    names += "advance_with_shocks factor_features coordinates exact_steps positive unchecked paths "
    names += "on weights convex view resembles bind alive mean_over pay for_maturity"
    fields = dict.fromkeys(names.split(), value)
    payoff = type("Payoff", (), fields | {"__call__": lambda self, s: 40 - s[:, 0]})()
    problem = replace(SHORT, model=type("Model", (OwnGBM,), fields)(), payoff=payoff)
    policy = rmc.solve(problem, QUICK)
    assert_earns(policy.price(10_000), rmc.quadrature(SHORT).price, 0.002)
    assert -1 < policy.hedge_ratio(0.1, [[40]], n_paths=2000).value.item() < 0


def drawing(draw):
    class Model(OwnGBM):
        def advance(self, states, dt, rng):
            z = np.reshape(draw(rng, len(states)), (-1, 1))
            return states * np.exp(0.04 * dt + 0.2 * dt**0.5 * z)

    return replace(SHORT, model=Model())


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.normal(),
        lambda rng, n: 0.6 * rng.normal() + 0.8 * rng.normal(size=n),
        lambda rng, n: (z := rng.standard_normal(n)) - z.mean(),
        lambda rng, n: (z := rng.standard_normal(n)) / z.std(),
    ],
)
def test_rows_that_depend_on_each_other_are_refused(draw):
    with pytest.raises(ValueError, match="not independent"):
        drawing(draw)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.normal(size=n) - rng.poisson(0.001),
        lambda rng, n: rng.normal(size=n) * rng.random(n) - (rng.random() < 0.01),
        lambda rng, n: rng.normal(size=n) * (1 + rng.integers(2)),
        lambda rng, n: rng.normal(size=n) - rng.choice([0, 1], p=[0.99, 0.01]),
    ],
)
def test_a_jump_that_all_rows_share_is_refused(draw):
    with pytest.raises(ValueError, match="not independent"):
        drawing(draw)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: np.append(z := rng.standard_normal(-(-n // 2)), -z)[:n],
        lambda rng, n: np.random.default_rng(rng.integers(2**32)).normal(size=n),
        lambda rng, n: [rng.normal() for _ in range(n)],
    ],
    ids=["antithetic", "a seed", "a loop"],
)
def test_sound_ways_to_draw_go_on_working(draw):
    policy = rmc.solve(drawing(draw), rmc.LongstaffSchwartz(n_paths=5000))
    assert_earns(policy.price(20_000, control=False), rmc.quadrature(SHORT).price, 0.01)


def test_paths_from_a_tree_are_split_fairly_in_any_order():
    up = np.exp(0.2 * 0.5)
    odds = (np.exp(0.06 / 4) - 1 / up) / (up - 1 / up)
    truth = np.maximum(40 - 40 * up ** np.arange(-4.0, 5, 2), 0)
    for k in (3, 2, 1, 0):
        truth = np.exp(-0.06 / 4) * (odds * truth[1:] + (1 - odds) * truth[:-1])
        truth = np.maximum(truth, (40 - 40 * up ** np.arange(-k, k + 1.0, 2)) * (k > 0))
    paths = 40 * up ** np.where(np.random.default_rng(0).random((40_000, 4)) < odds, 1, -1).cumsum(
        1
    )
    prices = [
        rmc.solve(replace(SHORT, model=rmc.Scenarios(rows, 0.06))).price()
        for rows in (paths, paths[np.lexsort(paths.T)])
    ]
    assert_earns(prices[0], truth.item())
    assert prices[1].value == pytest.approx(prices[0].value)


def test_a_memory_that_starts_from_the_spot_needs_its_column():
    paths = rmc.simulate(SHORT, 100).states[..., 0].T
    for payoff in (Lookback(), rmc.KnockOut(Lookback(), above=50)):
        with pytest.raises(ValueError, match="column for time 0"):
            rmc.Problem(rmc.Scenarios(paths, 0.06), payoff, 1, 4)
    given = rmc.Scenarios(np.c_[np.full(100, 40), paths], 0.06)
    assert rmc.Problem(given, Lookback(), 1, 4).start.tolist() == [40, 40]


def test_a_test_set_serves_a_payoff_with_other_memory():
    near, far = (replace(SHORT, payoff=rmc.KnockOut(rmc.Call(40), above=b)) for b in (44, 60))
    policy = rmc.solve(far, rmc.LongstaffSchwartz(n_paths=2000))
    own, other = (policy.price(paths=rmc.simulate(p, 5000)) for p in (far, near))
    assert own.value == other.value
    two_assets = rmc.Problem(rmc.GBM([40, 40], 0.06, 0.2), rmc.Put(40), 1, 4)
    with pytest.raises(ValueError, match="other dates or assets"):
        policy.price(paths=rmc.simulate(two_assets, 10))


def test_a_payoff_may_say_which_built_in_one_it_resembles():
    class Capped:
        def __call__(self, prices):
            return np.minimum(prices.max(axis=1) + prices[:, 0] / 100 - 100, 50)

        def resembles(self):
            return rmc.MaxCall(100)

    problem = rmc.Problem(rmc.GBM([90] * 3, 0.05, 0.2), Capped(), 1, 2)
    assert rmc.suggest_features(problem) == rmc.Ordered(5)
