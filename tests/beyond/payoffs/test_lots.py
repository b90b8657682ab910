"""The lots and moves of contracts with volumes."""

import warnings

import numpy as np
import pytest

import rmc_lib as rmc
from rmc_lib.beyond.payoffs.volumes import choose_lot
from rmc_lib.support import checks

DATES = np.array([0.25, 0.5, 0.75, 1])


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_lot_divides_the_volumes_in_any_units(unit):
    with warnings.catch_warnings(action="error"):
        assert choose_lot(unit * np.array([1e-12, 6, 15]), 30 * unit) == pytest.approx(3 * unit)


def test_the_levels_may_reach_their_limit_but_not_pass_it():
    most = checks.MAX_LEVELS
    assert choose_lot([1], most - 1) == 1
    with pytest.raises(ValueError, match=f"{most + 1:,}"):
        choose_lot([1, 7], most)
    with pytest.raises(ValueError, match=r"the volume 0\.5 is tiny"):
        choose_lot([0.5, 7], most)


def test_volumes_that_nearly_share_a_lot_get_that_one():
    assert choose_lot([1, 4 / 3 + 1e-7], 300) == pytest.approx(1 / 3, rel=1e-6)


def test_rounding_keeps_a_required_volume_exact():
    levels = rmc.Storage(10, np.pi, 3, start=1, end=1 + 2**0.5).levels(DATES)[0]
    assert np.abs(levels - 1 - 2**0.5).min() < 1e-12
    levels = rmc.Swing(rmc.Formula("S"), np.pi, (5, 5), 1 / np.e).levels(DATES)[0]
    assert levels[-1] == pytest.approx(5)


def test_a_ratchet_refuses_a_negative_rate():
    with pytest.raises(ValueError, match="at least 0"):
        rmc.Storage(10, {0: 2, 5: -1}, 1)


def test_only_a_ratchet_that_falls_where_there_is_room_gets_further_levels():
    assert len(rmc.Storage(4, {0: 3, 3: 1}, 1).levels(DATES)[0]) == 5
    assert len(rmc.Storage(0.04, {0: 0.03, 0.03: 0.01}, 0.01).levels(DATES)[0]) == 5
    assert len(rmc.Storage(8, {0: 3, 2: 1}, 1).levels(DATES)[0]) == 9 + 8


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_stores_moves_follow_its_ratchet_and_its_minimum(unit):
    store = rmc.Storage(4 * unit, unit, {0: unit, 3 * unit: 3 * unit}, minimum=unit)
    reached = store.moves(unit * np.arange(5.0)[:, None], 1) / unit
    np.testing.assert_allclose(np.nanmin(reached, axis=1), 1)


def test_a_swing_counts_in_lots_and_pays_for_the_change():
    swing = rmc.Swing(rmc.Formula("S - 30"), most=1.5, least=0.5, total=(2, 4))
    levels = swing.levels(DATES)[0]
    np.testing.assert_allclose(levels, np.arange(0, 4.1, 0.5))
    np.testing.assert_allclose(swing.moves(levels[:, None], 1)[2], [np.nan, 1.5, 2, 2.5])
    assert swing.reward(np.array([[40.0]]), 1, 1, 2.5) == 15


@pytest.mark.parametrize(("most", "least", "total"), [(0.7, 0, 2.1), (0.2, 0.1, 0.3)])
def test_a_total_that_is_just_within_reach_survives_rounding(most, least, total):
    swing = rmc.Swing(rmc.Formula("S"), most, (total, total), least)
    assert swing.levels(DATES[:3])[0][-1] == pytest.approx(total)
