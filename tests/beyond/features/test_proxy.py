"""Finding what a payoff depends on."""

import numpy as np
import pytest

import rmc_lib as rmc
from rmc_lib.beyond.features.proxy import probed_proxy


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_put_that_pays_only_far_out_is_found_in_any_units(unit):
    model = rmc.GBM([unit] * 2, 0, 0.2)

    def proxy(payoff):
        found = probed_proxy(rmc.Problem(model, payoff, 16, 1), model.lognormal(0, 16))
        return found and found.payoff

    assert isinstance(proxy(lambda s: np.maximum(0.2 * unit - s.mean(axis=1), 0)), rmc.Put)
    assert proxy(lambda s: np.maximum(unit - s @ [0.51, 0.49], 0)) is None
