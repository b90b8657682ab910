"""Readers for parameters as people type them, and as papermill and YAML pass them on.

A reader takes the parameter's name and its value, and returns plain data or raises.
"""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any

from rmc_lib.contracts.user_file import parse_yaml
from rmc_lib.problem.calendar import calendar_date, moment
from rmc_lib.support import checks

Reader = Callable[[str, Any], Any]

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.IGNORECASE)
_QUOTES = "\"'\u2018\u2019\u201c\u201d"


def _trimmed(text: str) -> str:
    return text.strip().strip(_QUOTES).strip()


def loose(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name)).lower()


def unknown(kind: str, name: str, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among the `known` ones."""
    names = list(known)
    spellings = {loose(known): known for known in names}
    nearest = difflib.get_close_matches(loose(name), spellings, 1, 0.1)
    hint = f"; the nearest is {spellings[nearest[0]]!r}" if nearest else ""
    choices = f"Choose from {', '.join(names)}" if names else f"There is no {kind}"
    return ValueError(f"unknown {kind} {checks.shown(name)}{hint}. {choices}")


def number(name: str, value: Any) -> float:
    """0.06, "6e-2", "6%" or "3/50"."""
    if not isinstance(value, str):
        return checks.number(name, value)
    text = _trimmed(value).replace("\u2212", "-").replace("\u2013", "-")
    if "," in text:
        raise ValueError(
            f"{name} has a comma, in {checks.shown(value)}: write decimals with a point (0.2), "
            "thousands with no separator (100000), and lists in brackets ([36, 40])"
        )
    top, slash, bottom = (part.strip() for part in text.removesuffix("%").partition("/"))
    bottom = bottom if slash else "1"
    if not (_NUMBER.fullmatch(top) and _NUMBER.fullmatch(bottom) and Decimal(bottom)):
        raise ValueError(f"{name} must be a number, got {checks.shown(value)}")
    divisor = Decimal(bottom) * (100 if text.endswith("%") else 1)
    return checks.number(name, float(Decimal(top) / divisor))


def positive(name: str, value: Any) -> float:
    """A number above zero."""
    return checks.positive(name, number(name, value))


def whole(name: str, value: Any, low: int = 0) -> int:
    """A whole number from zero up: 1e5 passes and 2.5 does not."""
    digits = isinstance(value, str) and value.isdecimal() and len(value) < 40
    exact = int(value) if digits or type(value) is int else number(name, value)
    return checks.count(name, exact, low)


def count(name: str, value: Any) -> int:
    """A whole number from one up."""
    return whole(name, value, 1)


def path_count(name: str, value: Any) -> int:
    """A number of pricing paths, within the library's limit."""
    return checks.path_count(name, whole(name, value))


def flag(name: str, value: Any) -> bool:
    """True or false, also as yes or no, on or off, 1 or 0."""
    word = _trimmed(str(value)).lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError(f"{name} must be true or false, got {checks.shown(value)}")
    return word in ("true", "yes", "on", "1")


def text(name: str, value: Any) -> str:
    """Text, or a path."""
    if isinstance(value, bool | list | tuple | dict) or value is None:
        raise ValueError(f"{name} must be text, got {checks.shown(value)}")
    return str(value)


def one_of(*names: str) -> Reader:
    """One of these names, whatever its case and punctuation."""
    spellings = {loose(name): name for name in names}

    def read(name: str, value: Any) -> str:
        if (word := loose(str(value))) not in spellings or not isinstance(value, str):
            raise unknown(name, str(value), names)
        return spellings[word]

    return read


PROFILE = one_of("quick", "paper")


def optional(reader: Reader) -> Reader:
    """None, or what `reader` accepts."""

    def read(name: str, value: Any) -> Any:
        blank = isinstance(value, str) and value.strip().lower() in ("", "none", "null", "~")
        return None if value is None or blank else reader(name, value)

    return read


def _items(name: str, value: Any) -> list[Any] | None:
    """The entries of a list, which may come as text; None for a single value."""
    if isinstance(value, str) and (listed := value.strip()).startswith(("[", "(")):
        value = parse_yaml(listed.replace("(", "[").replace(")", "]"), name)
    plain = value.tolist() if hasattr(value, "tolist") else value
    return list(plain) if isinstance(plain, list | tuple | range) else None


def list_of(reader: Reader, length: int | None = None) -> Reader:
    """A list of what `reader` accepts. A single value is a list of one."""

    def read(name: str, value: Any) -> list[Any]:
        items = _items(name, value)
        items = [value] if items is None else items
        if length not in (None, len(items)):
            raise ValueError(f"{name} must list {length} values, got {checks.shown(value)}")
        return [reader(name, item) for item in items]

    return read


def numbers(name: str, value: Any) -> Any:
    """A number, a list of numbers, or a matrix."""
    items = _items(name, value)
    return number(name, value) if items is None else [numbers(name, item) for item in items]


def time(name: str, value: Any) -> float | str:
    """Years, or the text of a calendar date or a tenor."""
    if not isinstance(value, str):
        return moment(name, value)
    if calendar_date(name, word := _trimmed(value)) or word[-1:].isalpha():
        return moment(name, word)
    if re.fullmatch(r"\d{8}", word):
        raise ValueError(f"{name} is {word}: write a date with hyphens, as in 2027-06-18")
    return number(name, word)


def day(name: str, value: Any) -> str:
    """A calendar date, as ISO text."""
    if not (found := calendar_date(name, _trimmed(value) if isinstance(value, str) else value)):
        raise ValueError(f"{name} must be a date such as 2027-06-18, got {checks.shown(value)}")
    return found.isoformat()


def over_time(name: str, value: Any) -> Any:
    """A number, a mapping from times to numbers, or a list with either for each asset."""
    if isinstance(value, str) and value.strip().startswith("{"):
        value = parse_yaml(value, name)
    if hasattr(value, "points"):
        value = dict(value.points)
    if isinstance(value, Mapping):
        points = {time(f"a time of {name}", k): numbers(name, v) for k, v in value.items()}
        if len(points) < len(value):
            raise ValueError(f"{name} gives a time twice, in {checks.shown(value)}")
        return points
    items = _items(name, value)
    return number(name, value) if items is None else [over_time(name, item) for item in items]
