"""`policy.value` on random options on one to three assets, beside the quadrature."""

import numpy as np

import rmc_lib as rmc

TITLE = "Error of policy.value, in units of 0.5% plus 0.02% of the strike"
STRIKE = 100


def random_problem(rng):
    n = int(rng.integers(1, 4))
    kinds = [rmc.Put, rmc.Call] + [rmc.MaxCall, rmc.MaxCall, rmc.MinPut, rmc.GeometricPut] * (n > 1)
    payoff = kinds[rng.integers(len(kinds))](STRIKE)
    different = n if rng.random() < 0.5 else 1
    vol = np.resize(rng.uniform(0.15, 0.45, different), n)
    dividend = np.resize(rng.uniform(0, 0.1, different), n)
    model = rmc.GBM(rng.uniform(85, 115, n), rng.uniform(0.01, 0.08), vol, dividend)
    return rmc.Problem(model, payoff, rng.uniform(0.25, 3), int(rng.integers(3, 13)))


def central_states(states, n):
    """`n` of the central 99% of the states, with the outermost, and some moved onto a ridge."""
    logs = np.log(states)
    distance = np.linalg.norm((logs - logs.mean(axis=0)) / logs.std(axis=0), axis=1)
    limit = np.quantile(distance, 0.99)
    central = states[distance <= limit]
    outermost = central[distance[distance <= limit].argsort()[-n // 5 :]]
    ridge = central[: n // 5].copy()
    ridge[:, :2] = ridge[:, :2].mean(axis=1, keepdims=True)
    on_ridge = np.linalg.norm((np.log(ridge) - logs.mean(axis=0)) / logs.std(axis=0), axis=1)
    return np.vstack([central[-n:], outermost, ridge[on_ridge <= limit]])


def miss(seed, n_states=100):
    """The largest error over all dates and states, as a multiple of its tolerance."""
    problem = random_problem(np.random.default_rng(seed))
    policy, truth = rmc.solve(problem, seed=seed), rmc.quadrature(problem)
    paths = rmc.simulate(problem, 5000, seed=seed).states
    worst = 0.0
    for date, visited in zip(problem.dates[:-1], paths, strict=False):
        states = central_states(visited, n_states)
        exact = problem.reward(states) + truth.timing_value(date, states).clip(0)
        errors = np.abs(policy.value(date, states) - exact)
        worst = max(worst, np.max(errors / (0.005 * exact + 0.0002 * STRIKE)))
    return worst
