"""The methods' options in pairs, and the parts of them that a price alone would not test."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from grid import grid_value
from helpers import QUICK, Flat, OwnGBM, assert_earns, black_scholes_put, put
from scipy.stats import lognorm, norm

import rmc_lib as rmc
from rmc_lib.contracts.cases import case, max_call

BOX = rmc.LHS(rmc.Box(25, 40))
OPTIONS = {
    "emulator": rmc.Kriging(rmc.Matern52(4), interpolate=True),
    "batch_size": 1,
    "features": rmc.Logs(),
    "horizon": 2,
    "per_round": 3,
    "refit_every": 2,
    "tolerance": 1e-6,
    "n_boundary": 3,
    "acquisition": rmc.ZC(),
    **dict.fromkeys(["control", "smooth_noise", "adaptive_batches", "warm_start", "guard"], True),
}


def test_every_pair_of_options_earns_most_of_the_premium():
    """Never exercising early earns 3.844 of the true 4.360. One path a site does little better."""
    problem = put(spot=36, n_dates=4)
    paths = rmc.simulate(problem, 4000)
    best = rmc.solve(problem).price(paths=paths).value
    for pair in itertools.combinations(OPTIONS.items(), 2):
        settings = {"n_sites": 16, "batch_size": 300, "n_pilot": 100} | dict(pair)
        if settings["batch_size"] == 1:
            settings |= {"n_sites": 150, "n_initial": 140}
        policy = rmc.solve(problem, rmc.Sequential(BOX, **settings))
        premium = 4.360 - 3.844
        lost = (best - policy.price(paths=paths).value) / premium
        assert -0.1 < lost < (0.8 if settings["batch_size"] == 1 else 0.2), pair


@pytest.mark.parametrize("batch_size", [10, 100])
def test_a_sequential_interpolator_meets_every_site(batch_size):
    policy = rmc.solve(put(n_dates=4), rmc.Sequential(BOX, OPTIONS["emulator"], 12, batch_size))
    batches = policy.rule(0.5).batches
    assert len(batches.sites) > 8
    np.testing.assert_allclose(policy.timing_value(0.5, batches.sites), batches.means, atol=1e-3)


@pytest.mark.parametrize("model", [put().model, OwnGBM()], ids=["closed form", "estimated"])
def test_candidates_are_weighted_by_the_density(model):
    """With equal scores, every added site is the candidate nearest to the density's mode."""
    flat = lambda mean, variance, noise: np.ones(len(mean))  # noqa: E731
    design = rmc.Grid(rmc.Box(10, 80))
    method = rmc.Sequential(design, n_sites=8, n_initial=6, acquisition=flat, n_pilot=2000)
    problem = rmc.Problem(model, rmc.Put(100), 1, 2)
    added = rmc.solve(problem, method).rule(0.5).batches.sites[6:]
    mode = 40 * np.exp((0.04 - 0.04) * 0.5)
    np.testing.assert_allclose(added, mode, atol=0.1 if model == put().model else 2.5)


def test_the_density_is_lognormal():
    x = np.linspace(20, 70, 9)
    ratio = put().model.density(0.5, x[:, None]) / lognorm.pdf(
        x, 0.2 * 0.5**0.5, scale=40 * np.exp(0.02)
    )
    np.testing.assert_allclose(ratio, ratio[0])


def test_each_added_site_has_the_highest_score():
    problem, candidates = put(n_dates=2), np.linspace(25, 39.9, 60)[:, None]
    kriging = rmc.Kriging(rmc.Matern52(4))
    method = rmc.Sequential(
        BOX,
        kriging,
        10,
        50,
        n_initial=5,
        acquisition=rmc.ZC(),
        candidates=rmc.GivenSites(candidates),
        n_candidates=60,
    )
    batches = rmc.solve(problem, method).rule(0.5).batches
    for k in range(5, 10):
        fit = kriging.fit(batches.sites[:k], batches.means[:k], batches.variances[:k] / 50)
        mean, sd = np.abs(fit.predict(candidates)), fit.sd(candidates)
        loss = sd * norm.pdf(mean / sd) - mean * norm.cdf(-mean / sd)
        scores = loss * lognorm.pdf(candidates[:, 0], 0.2 * 0.5**0.5, scale=40 * np.exp(0.02))
        # The noise of a planned batch is itself estimated, so later scores are approximate.
        assert (
            scores[candidates[:, 0] == batches.sites[k]]
            >= (0.999 if k == 5 else 0.5) * scores.max()
        )


def test_the_likelihood_search_beats_a_scan():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (60, 2))
    y, noise = np.sin(9 * x[:, 0]) + 0.2 * x[:, 1] + rng.normal(0, 0.03, 60), np.full(60, 0.03**2)
    scan = [
        rmc.Kriging(rmc.Matern52([a, b], v, True), rmc.ConstantTrend())
        .fit(x, y, noise)
        .log_likelihood
        for a, b, v in itertools.product([0.1, 0.3, 0.5], [0.3, 3, 20], [0.5, 2])
    ]
    fitted = rmc.Kriging(rmc.Matern52(product=True), tolerance=0.05).fit(x, y, noise)
    assert fitted.log_likelihood > max(scan)


@pytest.mark.parametrize(
    "method",
    [rmc.LongstaffSchwartz(n_paths=500), rmc.Batched(BOX, n_sites=10, batch_size=50), QUICK],
)
def test_no_price_uses_the_random_numbers_of_a_fit(method):
    drawn = []

    class Recording(OwnGBM):
        def advance(self, states, dt, rng):
            drawn.append(z := rng.standard_normal(states.shape))
            return states * np.exp(0.04 * dt + 0.2 * dt**0.5 * z)

    policy = rmc.solve(problem := replace(put(n_dates=3), model=Recording()), method, seed=1)
    for use in (
        lambda: policy.price(500, seed=1, control=False),
        lambda: rmc.simulate(problem, 500, seed=1),
    ):
        before = np.concatenate(drawn, axis=None)
        drawn.clear()
        use()
        assert not np.isin(np.concatenate(drawn, axis=None), before).any()
        drawn.append(before)


STEEP = rmc.Problem(rmc.GBM(40, 0.4, 0.6), rmc.Put(50), 2, 2)


@pytest.mark.parametrize("kind", [rmc.LongstaffSchwartz, rmc.TsitsiklisVanRoy])
def test_least_squares_discounts(kind):
    policy, x = rmc.solve(STEEP, kind(rmc.RadialBasis(), 200_000)), np.array([25.0, 35, 45])
    truth = black_scholes_put(x, 50, 0.4, 0.6, 1) - (50 - x)
    np.testing.assert_allclose(policy.timing_value(1, x), truth, atol=0.25)  # 4 standard errors


@pytest.mark.parametrize("timing", [1.0, -1.0])
def test_with_two_dates_the_dual_bound_is_the_true_price(timing):
    """Whether the policy always waits or always stops, the gap is all that it loses."""
    problem = replace(STEEP, payoff=rmc.Call(30), model=rmc.GBM(40, 0.4, 0.6, 0.25))
    truth = grid_value(40, problem.dates, 0.4, 0.6, lambda s, t: s - 30, dividend=0.25)
    policy = rmc.solve(problem, rmc.Batched(rmc.GivenSites([35]), Flat(timing), 1, 2))
    bound = policy.upper_bound(n_outer=20_000, n_inner=50, n_paths=50_000)
    assert bound.gap.value > 15 * bound.stderr
    assert_earns(bound, truth)


def test_many_dates_cost_in_proportion_and_lose_nothing():
    few, many = (rmc.solve(put(n_dates=n), effort=0.3) for n in (70, 140))
    assert many.n_simulations < 2.4 * few.n_simulations
    assert_earns(many.price(50_000), rmc.quadrature(many.problem).price, 0.001)


def test_a_users_parts_get_what_the_built_in_ones_get():
    class OnlyAdvance:
        rate, n_assets, start = 0.05, 5, np.full(5, 90.0)

        def advance(self, states, dt, rng):
            return states * np.exp(rng.normal(-0.07 * dt, 0.2 * dt**0.5, states.shape))

    problem = replace(max_call(5, 90), model=OnlyAdvance(), payoff=lambda s: s.max(axis=1) - 100)
    policy = rmc.solve(problem, QUICK)
    price = policy.price(100_000)
    assert_earns(price, case("max_call_5d").price, 0.002)
    assert policy.price(100_000, control=False).stderr > 5**0.5 * price.stderr


def test_sv5_beats_never_exercising_early():
    premium = rmc.solve(case("sv5").problem).premium(100_000)
    assert premium.value > 4 * premium.stderr


def test_looking_ahead_keeps_batches_sound_and_counts_only_those_used():
    method = rmc.Sequential(BOX, rmc.Kriging(rmc.Matern52(4)), 40, 200, lookahead=8, n_pilot=10)
    policy = rmc.solve(put(n_dates=2), method)
    batches = policy.rule(0.5).batches
    truth = black_scholes_put(batches.sites[:, 0], 40, 0.06, 0.2, 0.5) - (40 - batches.sites[:, 0])
    assert np.abs((batches.means - truth) / np.sqrt(batches.variances / 200)).max() < 4
    assert len(set(batches.means)) == 40
    assert policy.n_simulations == 40 * 200 + 10 * 2


def test_the_acquisition_sees_the_noise_of_one_more_batch():
    seen = []

    def watching(mean, variance, noise):
        seen.append(noise)
        return variance

    method = rmc.Sequential(BOX, n_sites=21, batch_size=50, n_initial=20, acquisition=watching)
    variances = rmc.solve(put(n_dates=2), method).rule(0.5).batches.variances[:20] / 50
    assert variances.min() <= seen[0].min() < seen[0].max() <= variances.max()


def test_only_states_beyond_the_design_draw_a_warning():
    policy = rmc.solve(put(n_dates=2), rmc.Batched(rmc.GivenSites([20, 25, 30]), n_sites=3))
    with pytest.warns(UserWarning, match="2 of 5 states"):
        policy.should_exercise(0.5, [19.5, 19.9, 25, 30.1, 30.5])


def test_the_default_budget_shrinks_with_dates_and_rights():
    swing = case("swing").problem
    assert rmc.Auto().choose(replace(swing, rights=20)).n_paths < rmc.Auto().choose(swing).n_paths
    assert [rmc.Auto().choose(put(n_dates=n)).horizon for n in (25, 250)] == [None, 12]
    with pytest.raises(ValueError, match="rights x dates in a wait"):
        rmc.solve(replace(swing, rights=200), rmc.LongstaffSchwartz(n_paths=1_000_000))
