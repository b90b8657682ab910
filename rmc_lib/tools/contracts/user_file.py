"""YAML as people save and type it. Every value stays text until a parameter's reader sees it."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import charset_normalizer
import yaml

from rmc_lib.support import checks
from rmc_lib.support.files import PathLike

MAX_BYTES = 10_000_000
_MAX_DEPTH = 8
# Aliases that repeat each other could unfold into far more values than the file has bytes.
_MOST_VALUES = 1_000_000
# With no such list, short files are misread.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
_ENCODINGS += ["utf_32", "utf_32_le", "utf_32_be"]
# In braces: in a value, or in a time.
_DECIMAL_COMMA = re.compile(r":\s*([+-]?\d+,\d+%?)\s*[,;}]|[{,]\s*(\d+,\d+)\s*:")


def _decoded(raw: bytes, source: str) -> str:
    text = charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS).best()
    if text is None:
        raise ValueError(f"{source} is not text in a known encoding: save the file as UTF-8")
    return str(text)


def _check_commas(node: yaml.Node, text: str, where: str) -> None:
    """[36,40] is two numbers, but [0,2], [100,000] and [36,5, 40] were probably meant otherwise."""
    pairs = [text[a.start_mark.index : b.end_mark.index] for a, b in pairwise(node.value)]
    tight = [pair for pair in pairs if re.fullmatch(r"[+-]?\d+,\d+%?", pair)]
    spaced = any(re.search(r",\s", pair) for pair in pairs)
    if any(spaced or re.search(r"^[+-]?0,|,0\d", pair) for pair in tight):
        raise ValueError(
            f"{where}: some commas in this list stand between digits. Write decimals with a "
            "point and thousands with no separator, or put a space after every comma"
        )


def _check_braces(node: yaml.Node, text: str, where: str) -> None:
    """In braces a comma parts the entries, so {1: 0,2} would be read as two of them."""
    found = _DECIMAL_COMMA.search(text[node.start_mark.index : node.end_mark.index])
    if found:
        number = found[1] or found[2]
        line = text.splitlines()[node.start_mark.line].strip()
        raise ValueError(f"{where}: {number} has a comma, in {line!r}: write decimals with a point")


class _Document:
    """Turns the nodes of a YAML `text` into dicts, lists and strings."""

    def __init__(self, text: str, source: str) -> None:
        self.text = text
        self.source = source
        self.n_values = 0

    def where(self, node: yaml.Node) -> str:
        return f"{self.source}, line {node.start_mark.line + 1}"

    def value(self, node: yaml.Node, depth: int = 0) -> Any:
        self.n_values += 1
        if self.n_values > _MOST_VALUES:
            raise ValueError(
                f"{self.source} holds over {_MOST_VALUES:,} values, counting those that its "
                "aliases repeat"
            )
        if isinstance(node, yaml.ScalarNode):
            return node.value.strip()
        if depth > _MAX_DEPTH:
            raise ValueError(
                f"{self.where(node)}: the nesting is too deep, or an alias holds itself"
            )
        if isinstance(node, yaml.SequenceNode):
            _check_commas(node, self.text, self.where(node))
            return [self.value(item, depth + 1) for item in node.value]
        if node.flow_style:
            _check_braces(node, self.text, self.where(node))
        entries: dict[str, Any] = {}
        for key, value in node.value:
            name = self.name(key)
            if name in entries:
                raise ValueError(f"{self.where(key)}: {checks.shown(name)} is given twice")
            entries[name] = self.value(value, depth + 1)
        return entries

    def name(self, key: yaml.Node) -> str:
        if not isinstance(key, yaml.ScalarNode) or not key.value.strip():
            raise ValueError(f"{self.where(key)}: a name must come before the colon")
        name = key.value.strip().lower()
        if not name[0].isalpha():  # A date or a number keeps its hyphens.
            return name
        return re.sub(r"[ -]+", "_", name)


def parse_yaml(text: str, source: str) -> Any:
    """Nested dicts, lists and strings. Names are in lower case; no tag builds an object."""
    text = re.sub("[\ufeff\u200b\x1a]", "", text)
    text = re.sub("[\u00a0\u202f]", " ", re.sub(r"\r+\n?", "\n", text)).expandtabs(4)
    try:
        # A closing --- begins a second document, which is empty.
        nodes = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        if error.problem_mark:
            line = error.problem_mark.line + 1
        else:
            line = 1
        raise ValueError(
            f"{source}, line {line}: {error.problem}. Write one `name: value` a line, with a "
            "space after the colon and lists as [1, 2]. Indent evenly, without mixing in tabs"
        ) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{source} is not YAML text: {error}") from None
    if len(nodes) > 1:
        raise ValueError(f"{source} holds {len(nodes)} documents, separated by ---: keep one")
    if not nodes:
        return None
    return _Document(text, source).value(nodes[0])


def read_mapping(path: PathLike) -> dict[str, Any]:
    """A file of `name: value` lines, in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    file = Path(path)
    if not file.is_file():
        raise ValueError(f"there is no file {file}")
    checks.within_limit(f"the size of {file}", file.stat().st_size, MAX_BYTES, "shorten it")
    content = parse_yaml(_decoded(file.read_bytes(), str(file)), str(file))
    if not isinstance(content, dict):
        raise ValueError(
            f"{file} must hold `name: value` lines, with a space after each colon; "
            f"it holds {checks.shown(content) if content else 'nothing'}"
        )
    return content
