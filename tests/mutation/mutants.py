"""Small wrong changes to the numerical core, and a seeded sample of them."""

import ast
import hashlib
from dataclasses import dataclass

from helpers import LAYERS

CORE = [layer for layer in LAYERS if layer not in ("support", "tools")]
SWAPS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.Pow: ast.Mult,
    ast.USub: ast.UAdd, ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd,
    ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq,
}  # fmt: skip
OPPOSITES = {"min": "max", "max": "min", "minimum": "maximum", "maximum": "minimum"}
OPPOSITES |= {"argmax": "argmin", "argmin": "argmax"}


@dataclass(frozen=True)
class Mutant:
    """`name` does not depend on line numbers, so it survives edits elsewhere."""

    name: str
    file: str
    lines: range
    source: str


def _changed(node):
    """A wrong copy of an expression or an assignment, or None."""
    new = None
    if isinstance(node, ast.BinOp | ast.UnaryOp | ast.AugAssign) and type(node.op) in SWAPS:
        new = type(node)(**dict(ast.iter_fields(node)) | {"op": SWAPS[type(node.op)]()})
    elif isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
        new = ast.Compare(node.left, [SWAPS[type(node.ops[0])](), *node.ops[1:]], node.comparators)
    elif isinstance(node, ast.Attribute) and node.attr in OPPOSITES:
        new = ast.Attribute(node.value, OPPOSITES[node.attr])
    return new and (ast.unparse(new) if isinstance(new, ast.stmt) else f"({ast.unparse(new)})")


def _nodes(node):
    """All but messages, annotations and type tests, which compute no number."""
    text = isinstance(node, ast.Raise | ast.JoinedStr | ast.arguments)
    if not text and getattr(getattr(node, "func", None), "id", "") != "isinstance":
        yield node
        for field, value in ast.iter_fields(node):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST) and field not in ("annotation", "returns"):
                    yield from _nodes(child)


def mutants_of(root, file):
    data = (root / file).read_bytes()
    rows, seen = data.splitlines(keepends=True), set()
    for function in ast.walk(ast.parse(data)):
        if not isinstance(function, ast.FunctionDef) or "repr" in function.name:
            continue
        for node in _nodes(function):
            if node not in seen and (new := _changed(node)):
                seen.add(node)
                before = (
                    b"".join(rows[: node.lineno - 1]) + rows[node.lineno - 1][: node.col_offset]
                )
                after = rows[node.end_lineno - 1][node.end_col_offset :] + b"".join(
                    rows[node.end_lineno :]
                )
                name = f"{file}, {function.name}: {ast.unparse(node)} -> {new}"
                lines = range(node.lineno, node.end_lineno + 1)
                yield Mutant(name, file, lines, (before + new.encode() + after).decode())


def sample(root, n, seed):
    files = [path for folder in CORE for path in sorted(root.glob(f"rmc_lib/{folder}/**/*.py"))]
    every = {
        m.name: m for path in files for m in mutants_of(root, path.relative_to(root).as_posix())
    }
    order = sorted(every, key=lambda name: hashlib.sha256(f"{seed} {name}".encode()).digest())
    return [every[name] for name in order[:n]]
