"""The policy file: a NumPy .npz archive with a JSON header and no pickle.

docs/file-format.md specifies it. The names in `_STORED` are part of the format: to change one,
raise VERSION and migrate older files in `read`.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from rmc_lib.emulators.adapters import SplineSurface
from rmc_lib.emulators.cells import CellSurface
from rmc_lib.emulators.kernels import Gaussian, Matern32, Matern52
from rmc_lib.emulators.polynomial import PolynomialSurface
from rmc_lib.emulators.posterior import Posterior
from rmc_lib.emulators.trends import ConstantTrend, LinearTrend, ZeroTrend
from rmc_lib.features import maps
from rmc_lib.features.outlook import Outlook
from rmc_lib.features.suggest import own_features
from rmc_lib.policies.factors import Fixed, Pooled, Ranked, Steepest
from rmc_lib.policies.hedge import Hedge, Positions
from rmc_lib.policies.strategy import Rule
from rmc_lib.problem.payoffs import Call, GeometricPut, MaxCall, MinPut, Put
from rmc_lib.problem.problem import BUILT_IN_MODELS, Problem
from rmc_lib.simulation.batches import Batches
from rmc_lib.simulation.paths import stored_paths
from rmc_lib.support import checks
from rmc_lib.support.files import PathLike, replacing

FORMAT = "rmc_lib policy"
VERSION = 1
POLICY_FIELDS = ("rules", "seed", "choices", "n_simulations", "seconds")

_STORED: dict[str, Any] = {
    kind.__name__: kind
    for group in (
        BUILT_IN_MODELS,
        (Put, Call, MaxCall, MinPut, GeometricPut),
        (maps.State, maps.Logs, maps.Reward, maps.Ordered, maps.GeometricLevel, maps.Basket),
        (maps.Joined, Outlook),
        (Gaussian, Matern52, Matern32, ZeroTrend, ConstantTrend, LinearTrend),
        (Posterior, PolynomialSurface, CellSurface, SplineSurface),
        (Rule, Batches, Hedge, Positions, Fixed, Pooled, Ranked, Steepest),
    )
    for kind in group
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_NONSENSE = (LookupError, TypeError, ValueError, AttributeError)


def _is_stored(value: object) -> bool:
    return _STORED.get(type(value).__name__) is type(value)


def _encode(value: Any, problem: Problem, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, list | tuple):
        return [_encode(item, problem, arrays) for item in value]
    if isinstance(value, dict):
        return {"map": {key: _encode(item, problem, arrays) for key, item in value.items()}}
    if value is problem:
        return {"given": "problem"}
    if _is_stored(value):
        parts = {f.name: _encode(getattr(value, f.name), problem, arrays) for f in fields(value)}
        return {"type": type(value).__name__, "fields": parts}
    if value == own_features(problem):
        return {"given": "features"}
    raise TypeError(
        f"this policy cannot be saved: it holds {value!r}, which is code and not data. "
        "Policies with the library's kriging, polynomial, cell or spline fits, trends and "
        "features can be."
    )


def _decode(node: Any, problem: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(node, list):
        return tuple(_decode(item, problem, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "given" in node:
        return problem if node["given"] == "problem" else own_features(problem)
    entries = node["map"] if "map" in node else node["fields"]
    parts = {key: _decode(item, problem, arrays) for key, item in entries.items()}
    return parts if "map" in node else _STORED[node["type"]](**parts)


def _settings(part: Any) -> dict[str, Any]:
    """The numeric fields of a model or payoff that is a dataclass."""
    values = {f.name: getattr(part, f.name) for f in fields(part)} if is_dataclass(part) else {}
    return {
        name: np.asarray(value, dtype=float)
        for name, value in values.items()
        if isinstance(value, int | float | np.number)
        or (isinstance(value, np.ndarray) and value.dtype.kind in "iuf")
    }


def _traits(problem: Problem, probe: Any) -> dict[str, Any]:
    """What a problem passed to `load` must share with the saved one."""
    traits = {"dates": problem.dates, "start": problem.start, "rate": problem.model.rate}
    traits |= _settings(problem.model)
    traits["payoff"] = problem.reward(probe) if probe.shape[1] == problem.dim else np.empty(0)
    traits["own features"] = own_features(problem) is not None
    return traits


def write(path: PathLike, problem: Problem, contents: dict[str, Any], hedge: Hedge | None) -> None:
    """Write a policy's parts atomically."""
    probe = stored_paths(problem, problem.start, 64, np.random.default_rng(0))[-1]
    parts = {"model": problem.model, "payoff": problem.payoff}
    body = {name: part if _is_stored(part) else None for name, part in parts.items()}
    sections = {
        "problem": body | {"dates": problem.dates},
        "probe": probe,
        "traits": _traits(problem, probe),
        "policy": contents,
        "hedge": hedge,
    }
    arrays: dict[str, Any] = {}
    header = {name: _encode(section, problem, arrays) for name, section in sections.items()}
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    with replacing(path) as file:
        header_bytes = np.frombuffer(text.encode(), dtype=np.uint8)
        np.savez_compressed(file, header=header_bytes, **arrays)


def _open(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    foreign = ValueError(f"{path} is not a policy file written by policy.save")
    with open(path, "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        file.seek(0)
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] != FORMAT:
                    raise foreign
                version = checks.count("version", header["version"])
                arrays = dict(archive) if version <= VERSION else {}
        except _DAMAGE as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from error
        except _NONSENSE:
            raise foreign from None
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {VERSION} that this release "
            "reads: upgrade rmc_lib"
        )
    return header, arrays


def read(path: PathLike, problem: Problem | None) -> tuple[Problem, dict[str, Any], Hedge | None]:
    """The parts that `write` was given."""
    header, arrays = _open(path)

    def section(name: str) -> Any:
        try:
            return _decode(header[name], problem, arrays)
        except _NONSENSE as error:
            raise ValueError(f"{path} is damaged: its {name} is unreadable ({error!r})") from error

    if problem is None:
        parts = section("problem")
        if own := [name for name, part in parts.items() if part is None]:
            raise ValueError(
                f"{path} was fitted with your own {' and '.join(own)}, which a file cannot hold: "
                "call load(path, problem)"
            )
        problem = Problem(**parts)
    given = _traits(problem, section("probe"))
    for name, saved in section("traits").items():
        own = given.get(name, saved)
        if np.shape(own) != np.shape(saved) or not np.allclose(own, saved, rtol=1e-9, atol=1e-12):
            raise ValueError(
                f"the problem differs from the one in {path} in its {name}: "
                f"{checks.shown(own)} against {checks.shown(saved)}"
            )
    contents = section("policy")
    if set(contents) != set(POLICY_FIELDS) or len(contents["rules"]) != problem.n_dates - 1:
        raise ValueError(f"{path} is damaged: it does not hold a rule for each date")
    return problem, contents, section("hedge")
