"""What a public module exports, and what it says when an optional package is missing."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a failed import into the command that mends it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{error.name} is missing: install rmc-lib again with its {extra} extra. In a clone, "
            f'run pip install ".[{extra}]"; otherwise pip install "rmc-lib[{extra}] @ URL", with '
            "the URL of the repository or the wheel"
        ) from error


def exported(namespace: Mapping[str, object]) -> list[str]:
    """The names that a public module has imported for its users."""
    own = [name for name, value in namespace.items() if not inspect.ismodule(value)]
    return sorted({name for name in own if name[0] != "_"} - {"exported", "needs_extra"})
