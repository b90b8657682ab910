"""The loss and the refits of a sequential design."""

import numpy as np
import pytest
from helpers import put

import rmc_lib as rmc
from rmc_lib.designs.candidates import Visits
from rmc_lib.designs.metamodel import Metamodel


def test_the_integrated_loss_counts_every_path_but_only_those_in_the_money_lose():
    visits = Visits(Metamodel(put(), 0.2, rmc.Kriging(), 10), np.array([[30.0], [35], [45], [50]]))
    found = visits.integrated_loss(np.zeros(2), np.array([1.0, 9]))
    assert found == pytest.approx((1 + 3) / 4 / np.sqrt(2 * np.pi))


@pytest.mark.parametrize(("every", "fits"), [(4, [3, 7, 10]), (None, [3])])
def test_the_kernel_is_fitted_again_after_so_many_sites(monkeypatch, every, fits):
    seen, fit = [], Metamodel.fit

    def spy(self, batches, provisional=False):
        seen.append(len(batches.sites))
        return fit(self, batches)

    monkeypatch.setattr(Metamodel, "fit", spy)
    design = rmc.LHS(rmc.Box([25], [40]))
    rmc.solve(put(n_dates=2), rmc.Sequential(design, n_sites=10, refit_every=every))
    assert seen == fits
