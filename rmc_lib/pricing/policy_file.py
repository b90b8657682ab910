"""The policy file: a NumPy archive with a JSON header and no pickle. See docs/file-format.md.

The names and fields of `stored` classes are part of the format: to change one, raise the version
and migrate older files in `_migrated`.
"""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
from numpy.lib import format as npy

from rmc_lib.beyond.features.suggest import own_features
from rmc_lib.beyond.learning.values import Values
from rmc_lib.beyond.models.shocks import shock_source
from rmc_lib.beyond.payoffs.volumes import Storage, Swing, lot_of
from rmc_lib.pricing.fit import Fit
from rmc_lib.simulator.paths import sample_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.simulator.protocols import RevealsShocks
from rmc_lib.support import Array, checks, offered
from rmc_lib.support.curves import has_curve
from rmc_lib.support.files import PathLike, replacing
from rmc_lib.support.records import STORED, stored_name

FORMAT = "rmc_lib policy"
VERSION = 9

_FREE_BYTES = 20_000_000
_MOST_RATIO = 50
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
NONSENSE = (LookupError, TypeError, ValueError, AttributeError)


class _Oversized(Exception):
    pass


def _limit(file_size: int) -> int:
    return _FREE_BYTES + _MOST_RATIO * file_size


def write_archive(path: PathLike, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Atomically, and without compression if that would go beyond what `read_archive` unpacks."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    entries: dict[str, Any] = {"header": np.frombuffer(text.encode(), dtype=np.uint8), **arrays}
    with replacing(path) as file:
        np.savez_compressed(file, **entries)
        if sum(entry.nbytes + 256 for entry in entries.values()) > _limit(file.tell()):
            file.seek(0)
            file.truncate()
            np.savez(file, **entries)


def _entry(archive: zipfile.ZipFile, name: str) -> Array:
    """One array, if its bytes can hold as many numbers as it declares."""
    with archive.open(name) as entry:
        first = npy.read_magic(entry) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(entry)
        size = archive.getinfo(name).file_size
        if math.prod(shape) * max(kind.itemsize, 1) > size:
            raise _Oversized(
                f"{name} declares {math.prod(shape):,} numbers, "
                f"above the limit of its {size:,} bytes"
            )
        entry.seek(0)
        return npy.read_array(entry, allow_pickle=False).astype(kind.newbyteorder("="), copy=False)


def read_archive(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays. Sizes are checked before anything is unpacked."""
    foreign = ValueError(f"{path} is not a policy file written by policy.save")
    with open(path, "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
                limit = _limit(os.path.getsize(path))
                if size > limit:
                    raise _Oversized(
                        f"it unpacks to {size:,} bytes, above the limit of {limit:,}, which is "
                        f"{_MOST_RATIO} times its size plus {_FREE_BYTES:,}"
                    )
                header = json.loads(_entry(archive, "header.npy").tobytes())
                if header["format"] != FORMAT:
                    raise foreign
                version = checks.count("version", header["version"])
                names = archive.namelist() if version <= VERSION else []
                arrays = {name.removesuffix(".npy"): _entry(archive, name) for name in names}
        except _Oversized as error:
            raise ValueError(f"{path} is refused: {error}") from None
        except _DAMAGE as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from error
        except NONSENSE:
            raise foreign from None
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {VERSION} that this release "
            "reads: upgrade rmc_lib"
        )
    return header, arrays


_POLICY_FIELDS = ("rules", "seed", "choices", "n_simulations", "seconds")
_PARTS = ("model", "payoff", "income")
_TERMS = ("must_stop", "rights", "wait")


def _encode(value: Any, problem: Problem, arrays: dict[int, tuple[str, Array]]) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        # An array that several parts share is written once.
        return {"array": arrays.setdefault(id(value), (f"array_{len(arrays)}", value))[0]}
    if isinstance(value, list | tuple):
        return [_encode(item, problem, arrays) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"map": {key: _encode(item, problem, arrays) for key, item in value.items()}}
    if value is problem:
        return {"given": "problem"}
    if type(value) in STORED.values():  # A subclass is code, until it too is marked `stored`.
        given = {f.name: getattr(value, f.name) for f in fields(value) if f.init}
        parts = {name: _encode(item, problem, arrays) for name, item in given.items()}
        return {"type": stored_name(type(value)), "fields": parts}
    if value is problem.bound_payoff.core and not problem.switching:
        return {"given": "payoff"}
    if (value == own_features(problem)) is True:
        return {"given": "features"}
    raise TypeError(
        f"this policy cannot be saved: it holds {value!r}, which is code and not data. "
        "Policies with the library's kriging, polynomial, radial, cell or spline fits, trends and "
        "features can be."
    )


def _migrated(kind: str, parts: dict[str, Any]) -> Any:
    """An object from its name and fields in any version."""
    known = {field.name for field in fields(STORED[kind])} if kind in STORED else set()
    if "meant" in known - parts.keys():  # Before version 9, no unusual value was refused.
        parts["meant"] = tuple(parts)
    if kind == "Positions" and parts["bumps"].ndim == 2:  # Version 1: one right, and no jumps.
        parts |= {name: parts[name][None] for name in ("bumps", "planes")}
        parts["terms"] = np.pad(parts["terms"], [(0, 0), (0, 1)])
    return STORED[{"Hedge": "ControlVariate"}.get(kind, kind)](**parts)


def _decode(node: Any, problem: Any, arrays: Mapping[str, Array]) -> Any:
    if isinstance(node, list):
        return tuple(_decode(item, problem, arrays) for item in node)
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
    entries = node["map"] if "map" in node else node["fields"]
    parts = {key: _decode(item, problem, arrays) for key, item in entries.items()}
    return parts if "map" in node else _migrated(node["type"], parts)


def _needs_code(node: object) -> bool:
    """Whether an encoded part is missing, or has something in it that this process lacks."""
    if isinstance(node, dict):
        unknown = "given" in node or ("fields" in node and node.get("type") not in STORED)
        return unknown or _needs_code(list(node.values()))
    if isinstance(node, list):
        return any(_needs_code(item) for item in node if item is not None)
    return node is None


def _settings(problem: Problem) -> dict[str, Any]:
    """The numeric fields of a model that is a dataclass. Curves and dividends are text."""
    model: object = problem.model
    settings: dict[str, Any] = {}
    if not is_dataclass(model) or not problem.dynamics.simulates:
        return settings
    for field in fields(model):
        value = getattr(model, field.name, None)
        if isinstance(value, int | float | np.number | np.ndarray):
            with suppress(TypeError, ValueError):
                settings[field.name] = np.asarray(value, dtype=float)
        elif value is None or has_curve(value) or hasattr(value, "points"):
            settings[field.name] = repr(value)
    return settings


def _traits(problem: Problem, probe: Array, version: int) -> dict[str, Any]:
    """What a problem passed to `load` must share with the saved one."""
    rate = repr(problem.rate) if has_curve(problem.rate) else problem.rate
    traits: dict[str, Any] = {"dates": problem.dates, "start": problem.start, "rate": rate}
    traits |= _settings(problem) | {name: getattr(problem, name) for name in _TERMS}
    traits["fixings"] = problem.bound_payoff.fixings
    traits["own features"] = own_features(problem) is not None
    traits["next dates after a wait"] = problem.next_allowed
    if probe.shape[1] != problem.dim:
        return traits | {"payoff": np.empty(0)}
    dates = problem.dates[:: -max(problem.n_dates // 8, 1)]
    rewards = np.array([problem.reward(probe, date) for date in dates])
    last = problem.n_dates - 1
    traits["income"] = [problem.earnings(i, probe) for i in (0, last)] if problem.has_income else 0
    traits["discounting"] = problem.discount(last, probe) if problem.dynamics.discounting else 0
    if switching := problem.switching:
        prices = problem.prices(probe[:8])
        traits["levels"] = np.append(switching.values, switching.start)
        traits["moves"] = [switching.moves(index).reached.sum() for index in range(problem.n_dates)]
        traits["rewards"] = [switching.rewards(prices, date) for date in dates]
        traits["final values"] = switching.final_values(prices)
    if problem.has_memory:
        # Fixings from a clean memory, at prices far and wide, show where any barrier lies.
        fresh = np.tile(problem.start, (len(probe) * 16, 1))
        sweep = np.geomspace(0.2, 5, len(fresh))[:, None]
        fresh[:, : problem.n_assets] *= sweep
        fixed = problem.apply_fixing(fresh, problem.bound_payoff.fixings[-1])
        traits["memory"] = problem.memory(fixed)
    return traits | {"payoff": rewards[0] if version == 1 else rewards}


def write(path: PathLike, fit: Fit) -> None:
    """Write a policy's fields atomically."""
    problem = fit.problem
    probe = sample_paths(problem, 64)[-1]
    arrays: dict[int, tuple[str, Array]] = {}
    terms = {name: getattr(problem, name) for name in ("dates", *_TERMS)}
    if problem._calendar:
        terms |= problem._calendar[1]._asdict()
    today = problem.today and problem.today.isoformat()
    sections = {
        "problem": terms | {"today": today, "wait": problem.wait.stated},
        "probe": probe,
        "traits": _traits(problem, probe, 2),
        "policy": {name: getattr(fit, name) for name in _POLICY_FIELDS},
        "control": fit._fitted_control or fit.control_variate,
    }
    header = {name: _encode(section, problem, arrays) for name, section in sections.items()}
    for name in _PARTS if problem.income is not None else _PARTS[:2]:
        header["problem"]["map"][name] = None
        with suppress(TypeError):  # The caller of `load` will have to supply it.
            header["problem"]["map"][name] = _encode(getattr(problem, name), problem, arrays)
    write_archive(path, header, dict(arrays.values()))


def _same(own: Any, saved: Any) -> bool:
    if isinstance(own, str) or isinstance(saved, str):
        return isinstance(own, str) and isinstance(saved, str) and own == saved
    return np.shape(own) == np.shape(saved) and np.allclose(own, saved, rtol=1e-9, atol=1e-12)


def _in_lots(payoff: Any, header: dict[str, Any], arrays: Mapping[str, Array]) -> Any:
    """A contract with volumes on the levels of a file before version 9, which rounded freely."""
    if header["version"] >= 9 or not isinstance(payoff, Storage | Swing) or payoff.lot:
        return payoff
    traits = header["traits"]["map"]
    if "levels" not in traits:
        return payoff
    saved, dates = arrays[traits["levels"]["array"]][:-1], arrays[traits["dates"]["array"]]
    with suppress(ValueError):
        if _same(payoff.levels(dates)[0], saved):
            return payoff
    return replace(payoff, lot=lot_of(saved))


def read(path: PathLike, problem: Problem | None) -> dict[str, Any]:
    """The fields that `write` was given, by name."""
    header, arrays = read_archive(path)
    version = header["version"]

    def section(name: str) -> Any:
        try:
            return _decode(header[name], problem, arrays)
        except NONSENSE as error:
            raise ValueError(f"{path} is damaged: its {name} is unreadable ({error!r})") from error

    if problem is None:
        nodes = header["problem"].get("map", {}) if isinstance(header.get("problem"), dict) else {}
        if own := [name for name in _PARTS if _needs_code(nodes.get(name, 0))]:
            raise ValueError(
                f"{path} was fitted with your own {' and '.join(own)}, which a file cannot hold: "
                "call load(path, problem)"
            )
        terms = section("problem")
        problem = Problem(**terms | {"payoff": _in_lots(terms["payoff"], header, arrays)})
    elif (payoff := _in_lots(problem.payoff, header, arrays)) is not problem.payoff:
        problem = replace(problem, payoff=payoff)
    given = _traits(problem, section("probe"), version)
    # What earlier versions could not state had these values.
    plain = {"must_stop": False, "rights": 1, "wait": 0, "fixings": np.empty(0)}
    plain |= {"income": 0, "discounting": 0, "levels": 0}
    plain |= {"cash_dividends": "None"} if version == 1 else {}
    for name, saved in (plain | section("traits")).items():
        own = given.get(name, saved)
        if not _same(own, saved):
            raise ValueError(
                f"the problem differs from the one in {path} in its {name}: "
                f"{checks.shown(own)} against {checks.shown(saved)}"
            )
    contents = section("policy")
    if set(contents) != set(_POLICY_FIELDS) or len(contents["rules"]) != problem.n_dates - 1:
        raise ValueError(f"{path} is damaged: it does not hold a rule for each date")
    if version > 1:
        control = section("control")
        # Before version 9, a control could rest on shocks that the model merely claimed.
        claims = version < 9 and offered(problem.model, RevealsShocks)
        if claims and not shock_source(problem).revealed and not shock_source(problem).has_jumps:
            control = None
    else:  # Version 1 knew only the shocks that a model revealed, and did not test them.
        control = section("hedge") if shock_source(problem).revealed else None
    # By the format, this entry marks values that were learnt under the policy's own decisions.
    own_values = isinstance(control, Values) and "n_steps" in contents["choices"]
    fitted = {"_fitted_control": control, "_fitted_values": control if own_values else None}
    return {"problem": problem, **contents, **fitted}
