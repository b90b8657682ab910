"""Spreading sites evenly."""

import numpy as np

from rmc_lib.beyond.features.radial import place_bumps
from rmc_lib.beyond.features.spread import spread_out

RNG = np.random.default_rng


def test_sites_and_bumps_spread_alike_in_any_units():
    points = RNG(0).normal(size=(200, 2))
    stretched = points * [1e3, 1e-3]
    np.testing.assert_array_equal(*(spread_out(points, x, 9, RNG(0)) for x in (points, stretched)))
    centres = [place_bumps(x, 9, 2, RNG(0))[1] for x in (points, stretched)]
    np.testing.assert_allclose(centres[0] * [1e3, 1e-3], centres[1])
