"""Between objects and the JSON in a policy file's header."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from rmc_lib.beyond.features.suggest import own_features
from rmc_lib.pricing.archive import NONSENSE
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array
from rmc_lib.support.files import PathLike
from rmc_lib.support.records import stored_class, stored_name

PARTS = ("model", "payoff", "income")
"""The parts of a problem that may be a user's own code."""


class UndefinedClassError(Exception):
    """A file holds an instance of a user's class that this process has not defined."""


def encode(value: Any, problem: Problem, arrays: dict[int, tuple[str, Array]]) -> Any:
    """A value as JSON. Its arrays are added to `arrays`, each under its id and with a new name."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        # An array that several parts share is written once.
        return {"array": arrays.setdefault(id(value), (f"array_{len(arrays)}", value))[0]}
    if isinstance(value, list | tuple):
        return [encode(item, problem, arrays) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"map": {key: encode(item, problem, arrays) for key, item in value.items()}}
    if isinstance(value, Problem):  # The problem itself, or the copy on which it was fitted.
        return {"given": "problem"}
    if kind := stored_name(type(value)):  # A subclass is code, until it too is marked `stored`.
        given = {f.name: getattr(value, f.name) for f in fields(value) if f.init}
        parts = {name: encode(item, problem, arrays) for name, item in given.items()}
        return {"type": kind, "fields": parts}
    if value is problem.bound_payoff.core and not problem.switching:
        return {"given": "payoff"}
    if (value == own_features(problem)) is True:
        return {"given": "features"}
    if is_dataclass(value) and not type(value).__module__.startswith("rmc_lib."):
        raise TypeError(
            f"this policy cannot be saved: its {type(value).__name__} is code and not data. If "
            "its fields describe it completely, mark the class with the decorator @rmc.stored"
        )
    raise TypeError(
        f"this policy cannot be saved: it holds {value!r}, which is code and not data. Only "
        "policies that use the library's own emulators, trends and features can be saved."
    )


def decode(node: Any, problem: Any, arrays: Mapping[str, Array]) -> Any:
    """The value that `encode` was given."""
    if isinstance(node, list):
        return tuple(decode(item, problem, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "given" in node:
        own = {
            "problem": problem,
            "payoff": problem.bound_payoff.core,
            "features": own_features(problem),
        }
        return own[node["given"]]
    if "map" in node:
        entries = node["map"]
    else:
        entries = node["fields"]
    parts = {key: decode(item, problem, arrays) for key, item in entries.items()}
    if "map" in node:
        return parts
    kind = stored_class(node["type"])
    if kind is None and "." in node["type"]:
        raise UndefinedClassError(node["type"])
    if kind is None:
        raise LookupError(node["type"])
    return kind(**parts)


def _needs_code(node: object) -> bool:
    """Whether an encoded part is missing, or has something in it that this process lacks."""
    if isinstance(node, dict):
        unknown = "given" in node or ("fields" in node and not stored_class(str(node.get("type"))))
        return unknown or _needs_code(list(node.values()))
    if isinstance(node, list):
        return any(_needs_code(item) for item in node if item is not None)
    return node is None


def same(own: Any, saved: Any) -> bool:
    """Whether two texts are equal, or two sets of numbers are, up to rounding."""
    if isinstance(own, str) or isinstance(saved, str):
        return isinstance(own, str) and isinstance(saved, str) and own == saved
    return np.shape(own) == np.shape(saved) and np.allclose(own, saved, rtol=1e-9, atol=1e-12)


@dataclass(frozen=True)
class Contents:
    """What the file at `path` holds."""

    path: PathLike
    header: dict[str, Any]
    arrays: dict[str, Array]

    def section(self, name: str, problem: Problem | None = None) -> Any:
        """One entry of the header, decoded. It may refer to the `problem`."""
        try:
            return decode(self.header[name], problem, self.arrays)
        except UndefinedClassError as error:
            raise ValueError(
                f"{self.path} holds your own {error}: define or import that class, marked "
                "@rmc.stored, before you load it"
            ) from None
        except NONSENSE as error:
            message = f"{self.path} is damaged: its {name} is unreadable ({error!r})"
            raise ValueError(message) from error

    def problem_terms(self) -> dict[str, Any]:
        """The arguments of the saved `Problem`, if none of them is code."""
        node = self.header.get("problem")
        if isinstance(node, dict):
            parts = node.get("map", {})
        else:
            parts = {}
        if own := [name for name in PARTS if name in parts and _needs_code(parts[name])]:
            raise ValueError(
                f"{self.path} was fitted with your own {' and '.join(own)}, which a file cannot "
                "hold: call load(path, problem)"
            )
        return self.section("problem")
