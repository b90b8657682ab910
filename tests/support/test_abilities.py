"""What counts as a claim: each case in the docstring of support/abilities.py."""

from types import SimpleNamespace

import pytest

import rmc_lib as rmc
from rmc_lib.simulator.protocols import HasForward
from rmc_lib.support.abilities import declares, offered


@pytest.mark.parametrize(
    ("forward", "claimed"),
    [
        (lambda t, dt: 1.0, True),
        (lambda t, dt, scale=1: 1.0, True),
        (lambda *times: 1.0, True),
        (lambda t: 1.0, False),
        (lambda t, dt, scale: 1.0, False),
        (20.0, False),
        (rmc.Curve({1: 20}), False),
    ],
)
def test_an_ability_needs_a_method_that_takes_the_protocols_arguments(forward, claimed):
    part = SimpleNamespace(forward=forward)
    assert offered(part, HasForward) is (part if claimed else None)


def test_only_true_sets_a_flag():
    flags = [declares(SimpleNamespace(positive=value), "positive") for value in (True, 1, "yes")]
    assert flags == [True, False, False]


def test_a_subclass_that_moves_in_its_own_way_inherits_no_claim():
    class Renamed(rmc.GBM):
        pass

    class Frozen(rmc.GBM):
        positive = True

        def advance(self, states, dt, rng):
            return states

    same, own = Renamed(40, 0.06, 0.2), Frozen(40, 0.06, 0.2)
    assert declares(same, "exact_steps") and offered(same, HasForward)
    assert not declares(own, "exact_steps") and not offered(own, HasForward)
    assert declares(own, "positive") and offered(own, HasForward, inherited=True)
