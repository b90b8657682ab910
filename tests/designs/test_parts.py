"""The noise model, the reach of a fit and the widening of its sites, against worked examples."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import OwnGBM, put

import rmc_lib as rmc
from rmc_lib.designs.metamodel import NoiseModel, smoothing_kernel
from rmc_lib.designs.rules import reach_of
from rmc_lib.simulator.paths import widenings


def test_the_noise_is_a_kernel_average_with_scotts_bandwidth():
    points, variances = np.linspace(0, 1, 32)[:, None], np.linspace(0, 8, 32) ** 2
    width = points.std() / 2
    assert smoothing_kernel(points).lengths == pytest.approx(width)
    weights = np.append(np.exp(-((points - 0.7) ** 2) / (2 * width**2)), 0.01)
    near = np.average(np.append(variances, variances.mean()), weights=weights)
    found = NoiseModel(points, variances).predict(np.array([[0.7], [50]]))
    np.testing.assert_allclose(found, [near, variances.mean()])
    quiet = NoiseModel(points, 32.0 * (points[:, 0] == 1)).predict(points[:1])
    assert quiet == pytest.approx(0.02)


def test_a_reach_is_widened_by_a_share_of_its_range():
    np.testing.assert_allclose(reach_of(np.array([[2.0], [6], [3]]), 0.25), [[1], [7]])


def test_variance_is_added_at_once_only_if_the_steps_are_exact():
    problem = put(maturity=2, n_dates=20)
    exact = np.array(widenings(problem, 2)) ** 2 - 1
    np.testing.assert_allclose(0.1 * exact[:, 0], [0, 0, 1, 4])
    stepped = widenings(replace(problem, model=OwnGBM()), 2)[3] ** 2 - 1
    np.testing.assert_allclose(stepped[:4], [15, 15, 10, 0], atol=1e-9)


@pytest.mark.parametrize("model", [put().model, OwnGBM()])
def test_widened_sites_have_the_variance_asked_for(model):
    design = rmc.Probabilistic(in_the_money=False, widen=1.0)
    problem = replace(put(n_dates=4), model=model)
    sites = design.sites(problem, 0.5, 40_000, np.random.default_rng(0))
    variances = np.log(sites).reshape(-1, 4).var(axis=0) / 0.2**2
    np.testing.assert_allclose(variances, [0.5, 0.5, 0.75, 1.5], rtol=4 * (2 / 10_000) ** 0.5)
