"""Random streams, and the compiled normal generator."""

import subprocess
import sys

import numpy as np

from rmc_lib.support.streams import Purpose, normals, stream


def test_one_seed_gives_each_purpose_its_own_stream():
    firsts = [stream(1, purpose, block).random() for purpose in Purpose for block in (0, 1)]
    firsts += [stream(1, purpose).random() for purpose in Purpose]
    firsts += [rng.random() for purpose in Purpose for rng in stream(1, purpose).spawn(2)]
    assert len(set(firsts)) == len(firsts)


def test_our_normals_are_numpys():
    ours, theirs = stream(5, Purpose.FIT), stream(5, Purpose.FIT)
    np.testing.assert_allclose(
        normals(ours, (500_000, 2)), theirs.standard_normal((500_000, 2)), 1e-12
    )
    assert ours.random() == theirs.random()


def test_normals_do_without_numbas_private_tables():
    script = "import sys, numba.np.random as r; vars(r).pop('_constants', 0); "
    script += "sys.modules['numba.np.random._constants'] = None; "
    script += "from rmc_lib.support import streams as s; "
    script += "print(s._FEW, s.normals(s.stream(5, s.Purpose.FIT), (999,))[-1])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == f"inf {stream(5, Purpose.FIT).standard_normal(999)[-1]}\n", done.stderr
