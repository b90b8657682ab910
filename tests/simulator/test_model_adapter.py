"""A user's model: the steps that it meets, and the claims that it makes."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import QUICK, OwnGBM, assert_earns, black_scholes_put, put

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import case


@dataclass(frozen=True)
class Tracking:
    """Counts every call as one fixing, so any step but the contract's own corrupts it."""

    spot: float
    rate: float
    n_assets = 4

    @property
    def start(self):
        return np.array([self.spot, self.spot, 0.0, 0.0])

    def advance(self, states, dt, rng):
        price = OwnGBM(self.spot, self.rate).advance(states[:, 0], dt, rng)
        _, lowest, total, count = states.T
        return np.column_stack([price, np.minimum(lowest, price), total + price, count + 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "payoff", "european"),
    [
        ("knock_in", Tracking(40, 0.0325), lambda x: (45 - x[:, 0]) * (x[:, 1] <= 35), 4.2318),
        ("asian", Tracking(100, 0.05), lambda x: x[:, 2] / np.maximum(x[:, 3], 1) - 100, 5.951),
    ],
)
def test_a_model_that_keeps_its_own_history(name, model, payoff, european):
    known = case(name)
    problem = replace(known.problem, model=model, payoff=payoff)
    assert_earns(rmc.european(problem, 100_000), european, rounding=0.004)
    assert_earns(rmc.european(known.problem, 100_000), european, rounding=0.004)
    assert_earns(rmc.solve(problem, QUICK).price(100_000), known.price, 0.004)


def test_a_model_meets_only_the_contracts_steps():
    seen = set()

    class Watching(OwnGBM):
        def advance(self, states, dt, rng, t):
            seen.add((round(t, 9), round(dt, 9)))
            return super().advance(states, dt, rng)

    payoff = rmc.Asian(rmc.Put(40), fixings=[0.1, 0.5, 1])
    policy = rmc.solve(rmc.Problem(Watching(), payoff, dates=[0.25, 0.5, 1]), QUICK)
    rmc.european(policy.problem, 1000)
    policy.delta(1000), policy.upper_bound(n_outer=10, n_paths=1000)
    policy.hedge_ratio(0.25, [[40, 40]], n_paths=2000)
    assert seen == {(0, 0.1), (0.1, 0.15), (0.25, 0.25), (0.5, 0.5)}


def test_false_claims_are_found_out():
    class Euler(OwnGBM):
        exact_steps = True

        def advance(self, states, dt, rng):
            return states + 3 * (30 - states) * dt + rng.normal(0, 4 * dt**0.5, states.shape)

    class Skewed(OwnGBM):
        def advance_with_shocks(self, states, dt, rng):
            moved = self.advance(states, dt, rng)
            return moved, np.log(moved / states) / dt

    with pytest.warns(UserWarning, match="exact_steps does not hold"):
        price = rmc.european(replace(put(n_dates=10), model=Euler()), 20_000)
    assert_earns(price, np.exp(-0.06) * 10 * (1 - 0.7**10), rounding=1e-4)
    price = rmc.european(replace(put(n_dates=4), model=Skewed()), 20_000)
    assert_earns(price, black_scholes_put(40, 40, 0.06, 0.2, 1))


@pytest.mark.parametrize(
    ("odds", "n_dates", "fallen"),
    [(0.3, 2, 0.51), pytest.param(0.03, 3, 1 - 0.97**3, id="so rare that no decile moves")],
)
def test_a_model_with_an_atom_is_not_taken_for_exact(odds, n_dates, fallen):
    class Once(OwnGBM):
        """Falls with the same odds on every call, however long the step."""

        exact_steps = True

        def advance(self, states, dt, rng):
            return np.where(rng.random(states.shape) < odds, 30.0, states)

    with pytest.warns(UserWarning, match="exact_steps"):
        price = rmc.european(replace(put(n_dates=n_dates), model=Once()), 100_000)
    assert abs(price.value - np.exp(-0.06) * 10 * fallen) < 4 * price.stderr


@pytest.mark.parametrize(
    ("corr", "scale", "shift"), [(0.05, 1, 0), (0, 1.02, 0), (0, 1, 0.01), (0, 1, 0)]
)
@pytest.mark.quick_cases(1)
def test_no_price_rests_on_shocks_that_a_model_merely_claims(corr, scale, shift):
    class Pair:
        rate, n_assets, start = 0.05, 2, np.array([100.0, 100.0])

        def advance_with_shocks(self, states, dt, rng):
            z = rng.standard_normal(states.shape) @ [[1, corr], [0, np.sqrt(1 - corr**2)]]
            return states * np.exp(-0.07 * dt + 0.2 * np.sqrt(dt) * z), scale * z + shift

        def advance(self, states, dt, rng):
            return self.advance_with_shocks(states, dt, rng)[0]

    policy = rmc.solve(rmc.Problem(Pair(), rmc.MaxCall(100), 3, 9), effort=0.2)
    # By the quadrature, and for correlated assets by a grid of their two factors.
    assert_earns(price := policy.price(50_000), 13.7603 if corr else 13.9017, 0.001)
    assert price.stderr < 0.01
