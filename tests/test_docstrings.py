"""What `?` shows in Jupyter."""

import doctest
import inspect
import re
from typing import Any

import numpy as np
import pytest

import rmc_lib as rmc
from rmc_lib import notebook, plots
from rmc_lib.kriging.posterior import Posterior

NAMES = {name: getattr(m, name) for m in (rmc, notebook) for name in m.__all__}
NAMES |= {f"plots.{name}": getattr(plots, name) for name in plots.__all__}
CALLABLES = {name: value for name, value in NAMES.items() if callable(value)}
METHODS = {
    f"{name}.{member}": method
    for name, value in CALLABLES.items()
    if inspect.isclass(value)
    for member, method in inspect.getmembers(value, inspect.isfunction)
    if not member.startswith("_")
}
MAIN = CALLABLES | {name: m for name, m in METHODS.items() if name.startswith("Policy.")}


def test_every_parameter_and_result_is_explained():
    for name, value in MAIN.items():
        text, signature = inspect.getdoc(value), inspect.signature(value)
        listed = re.findall(r"^\**(\w+(?:, \w+)*)(?: : .*)?\n    \S", text, re.MULTILINE)
        wanted = {p for p in signature.parameters if p != "self" and not p.startswith("_")}
        assert wanted <= set(", ".join(listed).split(", ")), name
        if not inspect.isclass(value) and signature.return_annotation not in (None, "None"):
            assert "\nReturns\n-------\n" in text, name
        assert not [p for p in signature.parameters.values() if p.annotation in (Any, "Any")], name


def test_every_signature_shows_its_types_as_they_were_written():
    """Expanded, one alias such as ArrayLike fills a screen."""
    posterior = {name: value for name, value in vars(Posterior).items() if name[0] != "_"}
    for name, value in (CALLABLES | METHODS | posterior).items():
        shown = str(inspect.signature(value)) if callable(value) else ""
        assert not re.search(r"\b(numpy|typing|collections|rmc_lib|matplotlib)\.", shown), name


def test_every_public_method_has_a_docstring():
    assert [name for name, method in METHODS.items() if not inspect.getdoc(method)] == []


@pytest.mark.parametrize("name", [n for n, value in MAIN.items() if ">>>" in (value.__doc__ or "")])
@pytest.mark.quick_cases(3)
def test_the_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(
        MAIN[name].__doc__, {"rmc": rmc, "np": np}, name, "", 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0
