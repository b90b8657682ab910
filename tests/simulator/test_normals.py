"""The compiled draws against NumPy's own."""

import numpy as np
import pytest

from rmc_lib.simulator.normals import normals
from rmc_lib.support import Purpose, stream


@pytest.mark.parametrize("shape", [(7, 3), (5000, 4)])
def test_the_draws_are_numpys_and_the_stream_goes_on_from_there(shape):
    ours, theirs = stream(1, Purpose.FIT), stream(1, Purpose.FIT)
    np.testing.assert_allclose(normals(ours, shape), theirs.standard_normal(shape), rtol=1e-12)
    assert ours.random() == theirs.random()
