"""Atomic writes: a file is either the old one or the whole new one."""

import io
import os
import shutil
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

_DRAFT = ".rmc_lib.partial"


class _Locked(threading.local):
    """The folders that this thread holds."""

    def __init__(self) -> None:
        self.folders: set[Path] = set()


_LOCKED = _Locked()


@contextmanager
def one_at_a_time(folder: PathLike) -> Iterator[bool]:
    """Keep other writers out of this folder, and yield whether the system was able to."""
    folder = Path(folder).resolve()
    if sys.platform == "win32" or folder in _LOCKED.folders:
        yield folder in _LOCKED.folders
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
            _LOCKED.folders.add(folder)
        yield folder in _LOCKED.folders
    finally:
        _LOCKED.folders.discard(folder)
        os.close(handle)


def check_writable(path: PathLike) -> None:
    """Refuse a folder, and a file that is read-only: a rename would replace it all the same."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError(f"cannot write {path}: it is read-only. Choose another name")


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the `with` block succeeds.

    It keeps the old file's permissions. All writes in a folder take turns at one draft, so the next
    one removes whatever a killed process has left.
    """
    check_writable(path)
    content = io.BytesIO()
    yield content
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    with one_at_a_time(target.parent) as alone:
        draft = target.with_name(_DRAFT if alone else f".{uuid.uuid4().hex}.partial")
        try:
            draft.unlink(missing_ok=True)
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                file.write(content.getbuffer())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as file:
        file.write(text.encode())


def project_root() -> Path:
    """The clone that this library runs from, or else the working folder."""
    clone = Path(__file__).parents[2]
    return clone if (clone / "notebooks").is_dir() else Path.cwd()
