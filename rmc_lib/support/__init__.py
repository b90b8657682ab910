"""What every other folder uses: checks, times and curves, random streams, threads and files.

It serves no section of the paper. Read streams.py first: it is why results repeat. The few names
that nearly every file needs are imported from here, and the rest from their own files.
"""

from numpy.random import Generator
from numpy.typing import ArrayLike

from rmc_lib.support.abilities import offered
from rmc_lib.support.arrays import Array, Floats, Indices, Mask, Rows, blocks, compiled
from rmc_lib.support.bars import progress
from rmc_lib.support.estimate import Estimate
from rmc_lib.support.records import Meant, assign, once_each, stored, stored_as, unlisted
from rmc_lib.support.streams import Purpose, stream
from rmc_lib.support.threads import in_threads, serial_blas
