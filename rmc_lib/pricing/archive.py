"""A NumPy archive with a JSON header and no pickle, whose sizes are checked before it is read."""

import json
import math
import os
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.lib import format as npy

from rmc_lib.support import Array, checks
from rmc_lib.support.files import PathLike, replacing

FORMAT = "rmc_lib policy"
VERSION = 9
_FREE_BYTES = 20_000_000
_MOST_RATIO = 50
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
NONSENSE = (LookupError, TypeError, ValueError, AttributeError)


class _Oversized(Exception):
    pass


def _limit(file_size: int) -> int:
    return _FREE_BYTES + _MOST_RATIO * file_size


def write_archive(path: PathLike, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Atomically, and without compression if that would go beyond what `read_archive` unpacks."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    entries: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with replacing(path) as file:
        np.savez_compressed(file, **entries)
        if sum(entry.nbytes + 256 for entry in entries.values()) > _limit(file.tell()):
            file.seek(0)
            file.truncate()
            np.savez(file, **entries)


def _entry(archive: zipfile.ZipFile, name: str) -> Array:
    """One array, if its bytes can hold as many numbers as it declares."""
    with archive.open(name) as entry:
        first = npy.read_magic(entry) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(entry)
        size = archive.getinfo(name).file_size
        if math.prod(shape) * max(kind.itemsize, 1) > size:
            raise _Oversized(
                f"{name} declares {math.prod(shape):,} numbers, "
                f"above the limit of its {size:,} bytes"
            )
        entry.seek(0)
        return npy.read_array(entry, allow_pickle=False).astype(kind.newbyteorder("="), copy=False)


def read_archive(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays. Sizes are checked before anything is unpacked."""
    foreign = ValueError(f"{path} is not a policy file written by policy.save")
    with open(path, "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
                limit = _limit(os.path.getsize(path))
                if size > limit:
                    raise _Oversized(
                        f"it unpacks to {size:,} bytes, above the limit of {limit:,}, which is "
                        f"{_MOST_RATIO} times its size plus {_FREE_BYTES:,}"
                    )
                header = json.loads(_entry(archive, "header.npy").tobytes())
                if header["format"] != FORMAT:
                    raise foreign
                version = checks.count("version", header["version"])
                if version <= VERSION:
                    names = archive.namelist()
                else:
                    names = []
                arrays = {name.removesuffix(".npy"): _entry(archive, name) for name in names}
        except _Oversized as error:
            raise ValueError(f"{path} is refused: {error}") from None
        except _DAMAGE as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from error
        except NONSENSE:
            raise foreign from None
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {VERSION} that this release "
            "reads: upgrade rmc_lib"
        )
    return header, arrays
