"""Imports that earlier releases' manuals, notebooks and installed commands made."""

import subprocess
import sys

from helpers import ROOT

SCRIPT = """
from rmc_lib.payoffs.bound import BoundPayoff
from rmc_lib.models.lognormal import Lognormal
import rmc_lib.switching.intrinsic
import rmc_lib as rmc

assert (BoundPayoff, Lognormal) == (rmc.BoundPayoff, rmc.Lognormal)
assert rmc_lib.switching.intrinsic.intrinsic_value is rmc.intrinsic_value

from rmc_lib.commands.cli import main
main(["--version"])
"""


def test_the_old_paths_can_be_the_first_import():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.startswith("rmc "), done.stderr
