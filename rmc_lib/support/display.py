"""How contracts and results are shown to a user."""

from collections.abc import Mapping
from html import escape


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """A titled two-column table, with all text escaped."""
    left = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(str(value))}</td></tr>"
        for name, value in rows.items()
    )
    return f'<table><tr><th colspan="2" {left}>{escape(title)}</th></tr>{body}</table>'


def payoff_name(payoff: object) -> str:
    """A payoff as a contract's description shows it."""
    plain = type(payoff).__repr__ is object.__repr__
    return getattr(payoff, "__name__", None) or (type(payoff).__name__ if plain else repr(payoff))
