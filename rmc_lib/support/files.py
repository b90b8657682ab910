"""Atomic writes: a file is either the old one or the whole new one."""

import io
import os
import platform
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock

PathLike = str | os.PathLike[str]


def _writers_key() -> str:
    """The same for all who share a lock: one user's processes on one machine."""
    parts = [platform.node(), tempfile.gettempdir(), os.path.expanduser("~")]
    return uuid.uuid5(uuid.NAMESPACE_URL, repr(parts)).hex


def one_at_a_time() -> AbstractContextManager[object]:
    """Keep this user's other writers waiting, for the length of a `with` block."""
    lock_file = Path(tempfile.gettempdir()) / f"rmc_lib-{_writers_key()}.lock"
    return FileLock(lock_file, is_singleton=True)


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

    It keeps the old file's permissions. A user's writes in a folder take turns at one draft, so
    the next one removes whatever a killed process has left.
    """
    check_writable(path)
    content = io.BytesIO()
    yield content
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    with one_at_a_time():
        draft = target.with_name(f".{_writers_key()}.partial")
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
