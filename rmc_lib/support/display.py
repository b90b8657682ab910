"""Text for users: how objects show in a notebook, and what to install."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from html import escape


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """A titled two-column table, with all text escaped."""
    left = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(str(value))}</td></tr>"
        for name, value in rows.items()
    )
    return f'<table><tr><th colspan="2" {left}>{escape(title)}</th></tr>{body}</table>'


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a failed import into the command that mends it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f'{error.name} is missing: in the project folder, run pip install ".[{extra}]"'
        ) from error
