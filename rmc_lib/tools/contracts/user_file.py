"""YAML as people save and type it. Every value stays text until a parameter's reader sees it."""

import codecs
import json
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from rmc_lib.support import checks
from rmc_lib.support.files import PathLike

MAX_BYTES = 10_000_000
_MAX_DEPTH = 8
# In braces: in a value, or in a time.
_DECIMAL_COMMA = re.compile(r":\s*([+-]?\d+,\d+%?)\s*[,;}]|[{,]\s*(\d+,\d+)\s*:")


def _decoded(raw: bytes, source: str) -> str:
    encoding = json.detect_encoding(raw).removesuffix("-sig")  # By its mark, or by its zero bytes.
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8":  # In any legacy code page, all that is ASCII means the same.
            return raw.removeprefix(codecs.BOM_UTF8).decode("ascii", "replace")
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{source}, line {line}: the text is not {encoding.upper()}; save the file as UTF-8"
        ) from None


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


def _plain(node: yaml.Node, text: str, source: str, seen: set[int], depth: int) -> Any:
    where = f"{source}, line {node.start_mark.line + 1}"
    if isinstance(node, yaml.ScalarNode):
        if "\ufffd" in node.value:
            raise ValueError(f"{where}: the text is not UTF-8; save the file as UTF-8")
        return node.value.strip()
    if id(node) in seen or depth > _MAX_DEPTH:
        raise ValueError(f"{where}: write lists out in full, with no alias or deep nesting")
    seen.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        _check_commas(node, text, where)
        return [_plain(item, text, source, seen, depth + 1) for item in node.value]
    braced = text[node.start_mark.index : node.end_mark.index] if node.flow_style else ""
    if found := _DECIMAL_COMMA.search(braced):
        number = found[1] or found[2]
        line = text.splitlines()[node.start_mark.line].strip()
        raise ValueError(f"{where}: {number} has a comma, in {line!r}: write decimals with a point")
    entries: dict[str, Any] = {}
    for key, value in node.value:
        where = f"{source}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode) or not key.value.strip():
            raise ValueError(f"{where}: a name must come before the colon")
        name = _plain(key, text, source, seen, depth).lower()
        name = re.sub(r"[ -]+", "_", name) if name[:1].isalpha() else name
        if name in entries:
            raise ValueError(f"{where}: {checks.shown(name)} is given twice")
        entries[name] = _plain(value, text, source, seen, depth + 1)
    return entries


def parse_yaml(text: str, source: str) -> Any:
    """Nested dicts, lists and strings. Names are in lower case; no tag builds an object."""
    text = re.sub("[\ufeff\u200b\x1a]", "", text)
    text = re.sub("[\u00a0\u202f]", " ", re.sub(r"\r+\n?", "\n", text)).expandtabs(4)
    try:
        # A closing --- begins a second document, which is empty.
        nodes = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value != ""]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(
            f"{source}, line {line}: {error.problem}. Write one `name: value` a line, with a "
            "space after the colon and lists as [1, 2]. Indent evenly, without mixing in tabs"
        ) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{source} is not YAML text: {error}") from None
    if len(nodes) > 1:
        raise ValueError(f"{source} holds {len(nodes)} documents, parted by ---: keep one")
    return _plain(nodes[0], text, source, set(), 0) if nodes else None


def read_mapping(path: PathLike) -> dict[str, Any]:
    """A file of `name: value` lines, in UTF-8, UTF-16 or UTF-32. Comments may be in anything."""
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
