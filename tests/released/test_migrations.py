"""What only files of earlier versions hold."""

from dataclasses import replace

from helpers import put

from rmc_lib.pricing.migrations import ControlByRights


def test_each_number_of_rights_takes_the_nearest_set_of_positions():
    def sets(rights):
        return ControlByRights(replace(put(n_dates=40), rights=rights), None, None, []).set_of

    assert sets(5).tolist() == [0, 0, 1, 2, 3, 4]
    assert sets(32)[[1, 2, 3, 5, 6, 11, 12, 32]].tolist() == [0, 1, 2, 2, 3, 3, 4, 5]
