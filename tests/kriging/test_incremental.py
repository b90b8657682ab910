"""Adding sites among the candidates (eqs. 5.2 and 5.3)."""

import numpy as np

import rmc_lib as rmc
from rmc_lib.kriging.posterior import IncrementalPosterior


def test_an_incremental_posterior_equals_the_updated_one():
    fit = rmc.Kriging(rmc.Matern52(4), rmc.LinearTrend()).fit([28, 30, 36], [0, -0.1, 0.3], 0.02)
    points, chosen, values = np.linspace(25, 40, 16)[:, None], [3, 9, 3], np.array([0.1, 0.2, -0.3])
    watch = IncrementalPosterior(fit, points, 3)
    for i in chosen:
        watch.plan(i, 0.05)
    watch.observe(values)
    exact = fit.update(points[chosen], values, 0.05)
    np.testing.assert_allclose(watch.mean, exact.predict(points), atol=1e-8)
    np.testing.assert_allclose(watch.variance, exact.variance(points), atol=1e-8)
