"""Random streams."""

from rmc_lib.support.streams import Purpose, stream


def test_one_seed_gives_each_purpose_its_own_stream():
    firsts = [stream(1, purpose, block).random() for purpose in Purpose for block in (0, 1)]
    firsts += [stream(1, purpose).random() for purpose in Purpose]
    firsts += [rng.random() for purpose in Purpose for rng in stream(1, purpose).spawn(2)]
    assert len(set(firsts)) == len(firsts)
