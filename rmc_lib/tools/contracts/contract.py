"""A problem from named parameters: the one reader behind contract files and notebooks."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import rmc_lib as rmc
from rmc_lib.pricing.american import EFFORT
from rmc_lib.pricing.auto import default_method
from rmc_lib.support.files import PathLike
from rmc_lib.tools.contracts import values
from rmc_lib.tools.contracts.builders import problem_of
from rmc_lib.tools.contracts.statement import Statement
from rmc_lib.tools.contracts.terms import (
    CONTRACT,
    DEFAULTS,
    SETTINGS,
    check_percentages,
    check_size,
    typed_as_percentages,
)
from rmc_lib.tools.contracts.user_file import read_mapping


def _unstated(assumed: dict[str, Any]) -> str:
    """What to say of the terms that had to be assumed, if any but the model was."""
    missing = [name for name in assumed if name != "model"]
    if not missing:
        return ""
    lines = ", ".join(f"`{name}: {assumed[name]}`" for name in missing)
    return f"the contract does not state its {', '.join(missing)}: add lines like {lines}"


def build_problem(
    parameters: dict[str, Any],
    given: Collection[str],
    percentages: Collection[str] = (),
    complete: bool = False,
) -> tuple[rmc.Problem, dict[str, Any]]:
    """The problem that checked parameters describe, and the terms that were assumed for it.

    Some were `given`, and some typed as `percentages`. A `complete` statement assumes no more than
    its model.
    """
    for name in parameters.keys() & CONTRACT:
        check_size(name, parameters[name])
    if parameters.get("budget") and parameters.get("exercise") == "american":
        raise ValueError("budget limits one fit, and an American price takes several: give effort")
    terms = Statement(parameters, given, percentages)
    assumed = terms.assumed()
    unstated = _unstated(assumed) if complete else ""
    try:
        problem = problem_of(terms)
    except ValueError as error:  # An assumed term may be the cause, so those are named too.
        if unstated:
            raise ValueError(f"{error}. Also, {unstated}") from None
        raise
    if unstated:
        raise ValueError(unstated)
    return problem, assumed


@dataclass(frozen=True)
class ContractFile:
    """What a file `stated`, what was `assumed`, all the checked `parameters`, and the problem."""

    stated: dict[str, Any]
    assumed: dict[str, Any]
    parameters: dict[str, Any]
    problem: rmc.Problem


def read_contract(path: PathLike) -> ContractFile:
    """Raises on any mistake in the file, before anything is simulated."""
    readers = CONTRACT | SETTINGS | {"seed": values.whole, "profile": values.PROFILE}
    stated = read_mapping(path)
    if "output" in stated:
        raise ValueError("a contract file cannot choose where files are written")
    values.check_known("parameter", stated, readers)
    check_percentages(stated)
    parameters = DEFAULTS | {name: readers[name](name, value) for name, value in stated.items()}
    if parameters["exercise"] == "american" and not parameters["budget"]:
        parameters["effort"] = parameters["effort"] or EFFORT
    default_method(parameters["effort"], parameters["budget"])  # It refuses to be given both.
    if parameters["width"] and not parameters["upper_bound"]:
        raise ValueError("width sets the width of the interval, which needs upper_bound")
    problem, assumed = build_problem(
        parameters, stated, typed_as_percentages(stated), complete=True
    )
    return ContractFile(stated, assumed, parameters, problem)
