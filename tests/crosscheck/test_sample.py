"""A quick sample of `make crosscheck`."""

import pytest
from crosscheck import checks

from benchmarks.random_contracts import Ranges, draw


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(6))
def test_two_routes_give_one_number(seed):
    trial = checks.Trial(draw(seed, Ranges(dates=(2, 3))))
    for check in checks.QUICK:
        check(trial)
