"""Readers for parameters as people type them, and as papermill and YAML pass them on.

A reader takes the parameter's name and its value, and returns plain data or raises.
"""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar, cast

from rmc_lib.support import checks
from rmc_lib.support.curves import check_delivery_labels, is_curve, until
from rmc_lib.support.times import calendar_date, moment
from rmc_lib.tools.contracts.user_file import parse_yaml

Reader = Callable[[str, Any], Any]

Value = TypeVar("Value")

_LEAST_LIKENESS = 0.75
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE)
_QUOTES = "\"'\u2018\u2019\u201c\u201d"


def _trimmed(text: str) -> str:
    return text.strip().strip(_QUOTES).strip()


def loose(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name)).lower()


def _close(typed: str, known: str) -> bool:
    """Whether one name could be a slip for another, or a longer or shorter form of it."""
    if min(len(typed), len(known)) >= 3 and (typed.startswith(known) or known.startswith(typed)):
        return True
    like_length = abs(len(typed) - len(known)) <= max(len(known) // 4, 1)
    return like_length and difflib.SequenceMatcher(None, typed, known).ratio() >= _LEAST_LIKENESS


def unknown(kind: str, name: str, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among the `known` ones, with a hint if one is close."""
    names = list(known)
    spellings = {loose(known): known for known in names if _close(loose(name), loose(known))}
    nearest = difflib.get_close_matches(loose(name), spellings, 1, 0)
    if nearest:
        hint = f"; the nearest is {spellings[nearest[0]]!r}"
    else:
        hint = ""
    if names:
        choices = f"Choose from {', '.join(names)}"
    else:
        choices = f"There is no {kind}"
    return ValueError(f"unknown {kind} {checks.shown(name)}{hint}. {choices}")


def check_known(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of the `names` that is `unknown`."""
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)


def parsed(name: str, value: object) -> object:
    """The number that text such as "6e-2", "6%" or "3/50" stands for. Other values pass through."""
    if not isinstance(value, str):
        return value
    text = _trimmed(value).replace("\u2212", "-").replace("\u2013", "-")
    if not text:
        raise ValueError(f"{name} has no value: give a number, or leave it out")
    if "," in text:
        raise ValueError(
            f"{name} has a comma, in {checks.shown(value)}: write decimals with a point (0.2), "
            "thousands with no separator (100000), and lists in brackets ([36, 40])"
        )
    if text.isdecimal() and len(text) < 40:
        return int(text)  # A long seed has more digits than a float.
    top, slash, bottom = (part.strip() for part in text.removesuffix("%").partition("/"))
    if not slash:
        bottom = "1"
    if not (_NUMBER.fullmatch(top) and _NUMBER.fullmatch(bottom) and Decimal(bottom)):
        raise ValueError(f"{name} must be a number, got {checks.shown(value)}")
    return float(Decimal(top) / Decimal(bottom) / (100 if text.endswith("%") else 1))


def _reader(check: Callable[[str, object], Value], what: str) -> Callable[[str, object], Value]:
    """A check as a reader, with a docstring that says `what` it reads."""

    def read(name: str, value: object) -> Value:
        """Read {what}. Pass this to `Job` under the parameter's name.

        Parameters
        ----------
        name : str
            The parameter's name, which an error message uses.
        value : number or str
            The value as it was typed. A number may be written as 0.06, "6e-2", "6%" or "3/50".

        Returns
        -------
        int, float or str
            The checked value.
        """
        return check(name, value)

    read.__doc__ = str(read.__doc__).format(what=what)
    return read


def _typed(check: Callable[[str, object], Value], what: str) -> Callable[[str, object], Value]:
    """One of the library's checks, applied to a number as it was typed."""
    return _reader(lambda name, value: check(name, parsed(name, value)), what)


number = _typed(checks.number, "a finite number")
positive = _typed(checks.positive, "a number above zero")
whole = _typed(partial(checks.count, low=0), "a whole number from zero up")
count = _typed(checks.count, "a whole number from one up: 1e5 passes, and 2.5 does not")
path_count = _typed(checks.path_count, "a number of pricing paths, within the library's limit")


def flag(name: str, value: object) -> bool:
    """Read a parameter that is true or false. Pass this to `Job` under the parameter's name.

    Parameters
    ----------
    name : str
        The parameter's name, which an error message uses.
    value : bool or str
        The value as it was typed. It may also be yes or no, on or off, or 1 or 0.

    Returns
    -------
    bool
        The checked value.
    """
    word = _trimmed(str(value)).lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"{name} must be true or false, got {checks.shown(value)}")
    return word in ("true", "yes", "on", "1")


def text(name: str, value: object) -> str:
    """Text, or a path."""
    if isinstance(value, bool | list | tuple | dict) or value is None:
        raise ValueError(f"{name} must be text, got {checks.shown(value)}")
    return str(value)


def number_or(reader: Reader) -> Reader:
    """A reader of a number, or else of what that `reader` takes."""

    def read(name: str, value: object) -> object:
        with suppress(ValueError):
            return number(name, value)
        return reader(name, value)

    return read


def number_or_inf(name: str, value: object) -> float:
    """A number, or no limit."""
    unlimited = str(value).lower().strip("+. ") in ("inf", "infinity")
    if unlimited:
        return math.inf
    return number(name, value)


def one_of(*names: str) -> Reader:
    """Build a reader that accepts one of some names, whatever its case and punctuation.

    Parameters
    ----------
    *names : str
        The names that are allowed.

    Returns
    -------
    callable
        A reader, which maps (name, value) to the chosen name as it is spelt here.
    """
    spellings = {loose(name): name for name in names}

    def read(name: str, value: object) -> str:
        word = loose(str(value))
        if word not in spellings or not isinstance(value, str):
            raise unknown(name, str(value), names)
        return spellings[word]

    return _reader(read, f"one of {', '.join(names)}, whatever its case and punctuation")


PROFILE = one_of("quick", "paper")


def optional(reader: Reader) -> Reader:
    """Build a reader that also accepts None, or text that stands for None.

    Parameters
    ----------
    reader : callable
        The reader for any other value.

    Returns
    -------
    callable
        A reader, which maps (name, value) to None or to the checked value.
    """

    def read(name: str, value: object) -> object:
        blank = isinstance(value, str) and value.strip().lower() in ("", "none", "null", "~")
        if value is None or blank:
            return None
        return reader(name, value)

    return read


def _items(name: str, value: object) -> list[object] | None:
    """The entries of a list, which may come as text; None for a single value."""
    if isinstance(value, str) and value.strip().startswith(("[", "(")):
        value = parse_yaml(value.strip().replace("(", "[").replace(")", "]"), name)
    if hasattr(value, "tolist"):
        plain = value.tolist()
    else:
        plain = value
    if not isinstance(plain, list | tuple | range):
        return None
    return list(plain)


def list_of(reader: Reader, length: int | None = None) -> Reader:
    """Build a reader for a list. It treats a single value as a list of one.

    Parameters
    ----------
    reader : callable
        The reader for each entry.
    length : int, optional
        The number of entries that the list must have. By default any number is allowed.

    Returns
    -------
    callable
        A reader, which maps (name, value) to the checked list.
    """

    def read(name: str, value: object) -> list[object]:
        items = _items(name, value)
        if items is None:
            items = [value]
        if length not in (None, len(items)):
            raise ValueError(f"{name} must list {length} values, got {checks.shown(value)}")
        return [reader(name, item) for item in items]

    return read


def numbers(name: str, value: object) -> object:
    """Read a number, a list of them or a matrix. Pass this to `Job` under the parameter's name.

    Parameters
    ----------
    name : str
        The parameter's name, which an error message uses.
    value : number, list or str
        The value as it was typed, such as "[36, 40]".

    Returns
    -------
    float or list
        The checked numbers.
    """
    items = _items(name, value)
    if items is None:
        return number(name, value)
    return [numbers(name, item) for item in items]


def time(name: str, value: object) -> float | str:
    """Years, or the text of a calendar date or a tenor."""
    if not isinstance(value, str):
        return moment(name, value)
    word = _trimmed(value)
    if calendar_date(name, word) or word[-1:].isalpha():
        return moment(name, word)
    return moment(name, number(name, word))


def day(name: str, value: object) -> str:
    """A calendar date, as ISO text."""
    found = calendar_date(name, _trimmed(value) if isinstance(value, str) else value)
    if not found:
        raise ValueError(f"{name} must be a date such as 2027-06-18, got {checks.shown(value)}")
    return found.isoformat()


def over_time(name: str, value: object) -> object:
    """A number, a mapping from times to numbers, or a list with either for each asset."""
    if isinstance(value, str) and value.strip().startswith("{"):
        value = parse_yaml(value, name)
    if hasattr(value, "points"):
        value = {f"until {t}" if calendar_date(name, t) else t: v for t, v in value.points}
    elif is_curve(value):
        value = dict(cast(Mapping, value))
    if isinstance(value, Mapping):
        if name == "forward":
            check_delivery_labels(name, value)
        times = [time(f"a time of {name}", label) for label in until(value)]
        if name == "forward":  # Its dates now all end their prices' periods.
            times = [f"until {t}" if calendar_date(name, t) else t for t in times]
        points = dict(zip(times, (numbers(name, v) for v in value.values()), strict=True))
        if len(points) < len(value):
            raise ValueError(f"{name} gives a time twice, in {checks.shown(value)}")
        return points
    items = _items(name, value)
    if items is None:
        return number(name, value)
    return [over_time(name, item) for item in items]
