"""Progress bars, which leave nothing in a notebook's saved output."""

import os
import sys
import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

_local = threading.local()
_DELAY_SECONDS = 1.5


class _CellDisplay:
    """A text sink that draws by updating a display which starts and ends empty."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self.handle: str | None = None

    def write(self, text: str) -> None:
        if text.strip():
            if self.handle is None:
                self.handle = uuid.uuid4().hex
                self._show({}, update=False)
            self._show({"text/plain": text.strip()}, update=True)

    def _show(self, data: dict[str, str], update: bool) -> None:
        from IPython.display import publish_display_data

        publish_display_data(data, transient={"display_id": self.handle}, update=update)

    def flush(self) -> None:
        """Writes are not buffered."""

    def clear(self) -> None:
        if self.handle is not None:
            self._show({}, update=True)


@contextmanager
def quiet() -> Iterator[None]:
    """Show no bars inside a `with` block."""
    before = getattr(_local, "quiet", False)
    _local.quiet = True
    try:
        yield
    finally:
        _local.quiet = before


def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield `items`, with a bar once they take a while. Only the outermost loop draws one.

    RMC_PROGRESS=0 hides the bar, and RMC_PROGRESS=1 sends it to stderr wherever that leads.
    """
    setting = os.environ.get("RMC_PROGRESS")
    cell = None
    if setting is None and "ipykernel" in sys.modules:
        cell = _CellDisplay()
    if sys.stderr is None:  # As under pythonw.
        wanted = False
    elif setting is None:
        wanted = cell is not None or sys.stderr.isatty()
    else:
        wanted = setting == "1"
    if not wanted or getattr(_local, "quiet", False):
        yield from items
        return
    bar = tqdm(
        items,
        desc=label,
        total=total,
        file=cell or sys.stderr,
        delay=_DELAY_SECONDS,
        mininterval=0.5,
        leave=False,
        ncols=80,
    )
    try:
        with quiet(), bar:
            yield from bar
    finally:
        if cell is not None:
            cell.clear()
