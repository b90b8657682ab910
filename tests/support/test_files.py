"""Atomic writes, and an installation that cannot be written to."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

from rmc_lib.support.files import replacing, write_text


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "table.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_it_works_where_no_cache_can_be_written(tmp_path):
    """A file stands where each cache folder would be, which stops even root."""
    shutil.copytree(
        ROOT / "rmc_lib", tmp_path / "rmc_lib", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in {file.parent for file in tmp_path.rglob("*.py")}:
        (folder / "__pycache__").touch()
    home = str(tmp_path / "rmc_lib" / "__pycache__")
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    script = "import rmc_lib as rmc; print(rmc.Put(40)([[36.0]]), rmc.__file__)"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith(f"[4.] {tmp_path}"), done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
def test_a_file_that_is_replaced_keeps_its_permissions(tmp_path):
    (path := tmp_path / "private").touch(0o600)
    write_text(path, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_read_only_file_is_not_replaced(tmp_path):
    write_text(path := tmp_path / "policy.npz", "old")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        write_text(path, "new")
    assert path.read_text() == "old"


def test_the_next_write_removes_what_a_killed_one_left(tmp_path):
    script = "import os; from rmc_lib.support import files; os.fsync = os._exit; "
    script += "files.write_text('a', 'x')"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False)
    assert [path.suffix for path in tmp_path.iterdir()] == [".partial"]
    write_text(tmp_path / "b", "y")
    assert [path.name for path in tmp_path.iterdir()] == ["b"]
