"""The layout: which file may import which, and what the paper's code may know of."""

import ast
import graphlib
import re
import sys
import threading
import tomllib
from dataclasses import replace
from importlib.metadata import packages_distributions

import pytest
from helpers import LAYERS, PAPER_LAYERS, ROOT, put
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import rmc_lib as rmc
from rmc_lib.support import threads

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("rmc_lib/**/*.py")
}


def imported(source):
    """Every module that a file names, inside functions and behind TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in FILES else node.module


IMPORTS = {name: set(imported(path.read_text("utf-8"))) for name, path in FILES.items()}


BEYOND = ["models", "payoffs", "features", "control", "levels", "learning", "extensions", "risk"]
TOOLS = ["contracts", "plots", "notebook", "commands"]
# Each may import only from itself and from those before it.
ORDER = [
    *(f"rmc_lib.{name}" for name in ("support", *PAPER_LAYERS, "beyond")),
    *(f"rmc_lib.beyond.{name}" for name in BEYOND),
    *("rmc_lib.beyond.validation", "rmc_lib.pricing", "rmc_lib", "rmc_lib.tools"),
    *(f"rmc_lib.{inside}{name}" for name in TOOLS for inside in ("tools.", "")),
]


def layer(module):
    """The place in `ORDER` of a module, or else of its folder."""
    folder = module.rpartition(".")[0]
    assert module in ORDER or folder != "rmc_lib", f"{module} has no place"
    return ORDER.index(module if module in ORDER else folder)


def folders(root):
    """Those that hold code, at any depth."""
    return {path.parent.relative_to(root).as_posix() for path in root.glob("*/**/*.py")}


def test_the_library_has_its_eight_folders():
    assert {name.partition("/")[0] for name in folders(ROOT / "rmc_lib")} == set(LAYERS)


def test_the_tests_mirror_the_library():
    assert folders(ROOT / "tests") - {"released", "mutation", "browser", "crosscheck"} == (
        folders(ROOT / "rmc_lib") - {"beyond", "tools"}
    )


def test_each_folder_names_a_file_to_read_first():
    for path in ROOT.glob("rmc_lib/*/**/__init__.py"):
        text = " ".join(ast.get_docstring(ast.parse(path.read_bytes())).split())
        assert (path.parent / re.search(r"Read (\S+) first", text)[1]).is_file(), path


def test_imports_point_one_way():
    for module, used in IMPORTS.items():
        assert not [other for other in used & FILES.keys() if layer(other) > layer(module)]


def test_no_files_import_each_other_in_a_circle():
    graphlib.TopologicalSorter({m: used & FILES.keys() for m, used in IMPORTS.items()}).prepare()


def test_a_hidden_import_is_seen():
    source = "if TYPE_CHECKING:\n    from rmc_lib.pricing import auto\ndef f():\n    import scipy"
    assert set(imported(source)) == {"rmc_lib.pricing.auto", "scipy"}


@pytest.mark.parametrize(
    "name", ["designs.algorithm_1", "designs.algorithm_2", "lsmc.longstaff_schwartz"]
)
def test_the_papers_algorithms_know_of_no_extension(name):
    code = ast.parse(FILES[f"rmc_lib.{name}"].read_text("utf-8"))
    words = {getattr(node, key, "") for node in ast.walk(code) for key in ("id", "attr", "arg")}
    assert not re.search(
        "right|control|horizon|ending|lookahead|guard|level", " ".join(map(str, words))
    )


def entered(problem, method):
    """The functions of the library that a whole `solve` enters, as (thread, module, name).

    They come in the order of their first calls.
    """
    calls = {}

    def watch(frame, event, _):
        module = frame.f_globals.get("__name__", "")
        if event == "call" and module.startswith("rmc_lib."):
            calls.setdefault((threading.get_ident(), module, frame.f_code.co_name))

    threads._pool.cache_clear()  # Only new threads take up the watch.
    threading.setprofile(watch)
    sys.setprofile(watch)
    try:
        with rmc.threads(2):
            rmc.solve(problem, method)
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
        threads._pool.cache_clear()
    return list(calls)


# Each is large enough to be spread over threads.
SIZES = {"n_sites": 4, "batch_size": 20_000}
PLAIN = [
    (rmc.Batched(rmc.LHS(rmc.Box(25, 40)), **SIZES), "algorithm_1"),
    (rmc.Batched(rmc.Probabilistic(), **SIZES), "algorithm_1"),
    (rmc.Sequential(rmc.Sobol(rmc.Box(25, 40)), refit_every=2, **SIZES), "algorithm_2"),
    (rmc.LongstaffSchwartz(n_paths=60_000), "longstaff_schwartz"),
    (rmc.LongstaffSchwartz(rmc.BouchardWarin(), 60_000), "longstaff_schwartz"),
]


@pytest.mark.parametrize(("method", "algorithm"), PLAIN)
@pytest.mark.parametrize("model", [put().model, rmc.ExpOUVol(40, -1.5, 0.06, 1, -1.5, 0.5, -0.3)])
def test_a_plain_solve_runs_the_papers_code_and_none_from_beyond(model, method, algorithm):
    if len(model.start) > 1 and hasattr(getattr(method, "design", None), "region"):
        method = replace(method, design=replace(method.design, region=rmc.Box([25, -2], [40, -1])))
    calls = entered(rmc.Problem(model, rmc.Put(40), 1, 3), method)
    assert algorithm in {name for _, _, name in calls}
    assert len({thread for thread, _, _ in calls}) > 1
    folders = {module.split(".")[1] for _, module, _ in calls}
    assert folders <= {"support", *PAPER_LAYERS, "pricing"}


def test_the_watch_sees_what_only_a_thread_enters():
    calls = entered(put(n_dates=3), rmc.LongstaffSchwartz(n_paths=60_000, widen=0.5))
    threads_in = {thread for thread, _, name in calls if name == "mover"}
    assert threads_in and threading.get_ident() not in threads_in


def test_the_manual_shows_the_layout_and_the_order_of_a_solve():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    diagram = dict(re.findall(r"^.{14}(\w+) {2,}(.*)$", page.split("```")[1], re.MULTILINE))
    assert list(diagram) == LAYERS
    assert [diagram[name].split(", ") for name in ("beyond", "tools")] == [BEYOND, TOOLS]
    rows = re.findall(r"^\| `(\w+)` \| \[([\w/]+)\.py\]", page, re.MULTILINE)
    listed = [(f"rmc_lib.{file.replace('/', '.')}", name) for name, file in rows]
    calls = entered(put(n_dates=3), rmc.Batched(rmc.LHS(rmc.Box(25, 40))))
    assert [call[1:] for call in calls if call[1:] in listed] == listed != []


def test_every_direct_import_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    declared = {canonicalize_name(Requirement(line).name) for group in groups for line in group}
    sources = packages_distributions()
    packages = {module.split(".")[0] for used in IMPORTS.values() for module in used}
    for package in packages - sys.stdlib_module_names - {"rmc_lib"}:
        assert declared & set(map(canonicalize_name, sources[package])), package
