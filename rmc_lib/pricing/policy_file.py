"""What a policy file holds, in today's version. docs/file-format.md describes the format.

To change it, raise `VERSION` in archive.py, and bring older files up to date in migrations.py.
"""

from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from rmc_lib.beyond.features.suggest import own_features
from rmc_lib.beyond.learning.values import Values
from rmc_lib.beyond.payoffs.income import earnings
from rmc_lib.beyond.payoffs.moves import contract_levels, next_allowed
from rmc_lib.pricing.archive import read_archive, write_archive
from rmc_lib.pricing.encoding import PARTS, Contents, encode, same
from rmc_lib.pricing.fit import Fit
from rmc_lib.pricing.migrations import upgrade
from rmc_lib.simulator.paths import sample_paths
from rmc_lib.simulator.problem import Problem
from rmc_lib.support import Array, checks
from rmc_lib.support.curves import has_curve
from rmc_lib.support.files import PathLike

_POLICY_FIELDS = ("rules", "seed", "choices", "n_simulations", "seconds")
_TERMS = ("must_stop", "rights", "wait")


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


def _traits(problem: Problem, probe: Array) -> dict[str, Any]:
    """What a problem passed to `load` must share with the saved one."""
    rate = repr(problem.rate) if has_curve(problem.rate) else problem.rate
    traits: dict[str, Any] = {"dates": problem.dates, "start": problem.start, "rate": rate}
    traits |= _settings(problem) | {name: getattr(problem, name) for name in _TERMS}
    traits["fixings"] = problem.bound_payoff.fixings
    traits["own features"] = own_features(problem) is not None
    traits["next dates after a wait"] = next_allowed(problem)
    if probe.shape[1] != problem.dim:
        return traits | dict.fromkeys(["payoff at maturity", "payoff"], np.empty(0))
    dates = problem.dates[:: -max(problem.n_dates // 8, 1)]
    rewards = np.array([problem.reward(probe, date) for date in dates])
    last = problem.n_dates - 1
    if problem.has_income:
        traits["income"] = [earnings(problem, i, probe) for i in (0, last)]
    else:
        traits["income"] = 0
    if problem.dynamics.discounting:
        traits["discounting"] = problem.discount(last, probe)
    else:
        traits["discounting"] = 0
    if problem.switching:
        switching = contract_levels(problem)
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
    return traits | {"payoff at maturity": rewards[0], "payoff": rewards}


def _problem_section(problem: Problem, arrays: dict[int, tuple[str, Array]]) -> Any:
    """The arguments that rebuild a problem. A part that is code is left for `load` to be given."""
    terms = {name: getattr(problem, name) for name in ("dates", *_TERMS)}
    if problem.stated_dates.counts_from_today:
        terms |= problem.stated_dates._asdict()
    terms["today"] = problem.today and problem.today.isoformat()
    terms["wait"] = problem.wait.stated
    section = encode(terms, problem, arrays)
    for name in PARTS:
        if (part := getattr(problem, name)) is not None:
            section["map"][name] = None
            with suppress(TypeError):
                section["map"][name] = encode(part, problem, arrays)
    return section


def write(path: PathLike, fit: Fit, seconds: float) -> None:
    """Write a fit, and the `seconds` that it took, atomically."""
    problem = fit.problem
    probe = sample_paths(problem, 64)[-1]
    traits = _traits(problem, probe)
    del traits["payoff at maturity"]  # The payoff on several dates includes it.
    sections = {
        "probe": probe,
        "traits": traits,
        "policy": {
            "rules": fit.by_date,
            "seed": fit.seed,
            "choices": fit.choices,
            "n_simulations": fit.n_simulations,
            "seconds": seconds,
        },
        "control": fit.fitted_control or fit.control_variate,
    }
    arrays: dict[int, tuple[str, Array]] = {}
    header = {"problem": _problem_section(problem, arrays)}
    for name, section in sections.items():
        header[name] = encode(section, problem, arrays)
    write_archive(path, header, dict(arrays.values()))


def _check_same_problem(contents: Contents, problem: Problem) -> None:
    given = _traits(problem, contents.section("probe", problem))
    for name, saved in contents.section("traits", problem).items():
        own = given.get(name, saved)
        if not same(own, saved):
            raise ValueError(
                f"the problem differs from the one in {contents.path} in its {name}: "
                f"{checks.shown(own)} against {checks.shown(saved)}"
            )


def read(path: PathLike, problem: Problem | None) -> dict[str, Any]:
    """The fields of the saved `Policy`, by name."""
    header, arrays = read_archive(path)
    contents, problem = upgrade(Contents(path, header, arrays), problem)
    if problem is None:
        problem = Problem(**contents.problem_terms())
    _check_same_problem(contents, problem)

    policy = contents.section("policy", problem)
    if set(policy) != set(_POLICY_FIELDS) or len(policy["rules"]) != problem.n_dates - 1:
        raise ValueError(f"{path} is damaged: it does not hold a rule for each date")
    control = contents.section("control", problem)
    policy["_fitted_control"] = control
    # By the format, this entry marks values that were learnt under the policy's own decisions.
    if isinstance(control, Values) and "n_steps" in policy["choices"]:
        policy["_fitted_values"] = control
    return policy | {"problem": problem}
