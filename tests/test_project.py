"""The dependency lists, the Makefile and the examples in the docs."""

import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import yaml
from helpers import ROOT, assert_earns, black_scholes_put
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import rmc_lib as rmc
from rmc_lib import notebook, plots
from rmc_lib.lsmc import polynomial
from rmc_lib.support import checks
from rmc_lib.tools.commands import sweep
from rmc_lib.tools.contracts import user_file
from rmc_lib.tools.contracts.cases import all_cases
from rmc_lib.tools.notebook import parameters

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)
# By a grid, and the last two in closed form.
TRUTHS = {
    "plant": 253.485,
    "rebate": 2.1598,
    "swaption_10y": 455.30,
    "notice": 493.22,
    "weekly_storage": 124.849,
    "volume_swing": 65.324,
    "zero_coupon": 100 * np.exp(-0.3 + 0.01**2 * 10**3 / 6),
    "bond_put": black_scholes_put(
        100 * np.exp(-0.4), 82, 0.04, -np.expm1(-0.25) / 5 * np.sqrt(-np.expm1(-0.5) / 0.5), 5
    ),
}


@pytest.mark.slow
def test_the_core_needs_no_extra(tmp_path):
    heavy = ["matplotlib", "pandas", "IPython", "sklearn", "joblib"]
    script = f"""
import sys
sys.modules.update(dict.fromkeys({heavy}))
import rmc_lib as rmc
policy = rmc.solve(rmc.Problem(rmc.GBM(36, 0.06, 0.2), rmc.Put(40), 1, 3))
policy.save("put.npz")
print(round(rmc.load("put.npz").price().value))
import rmc_lib.plots
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "4\n"
    assert 'pip install ".[plot]"' in done.stderr


def test_the_dependency_lists_are_in_step():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
    pins = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    assert project["name"] not in pins  # A pin on the project itself blocks its next version.
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for needed in map(Requirement, group):
            if needed.name != project["name"]:
                assert pins[canonicalize_name(needed.name)] in needed.specifier


def test_the_conda_environment_is_in_step():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    python, *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert set(conda) - {"make", "pip"} <= {line for group in groups for line in group}
    main = "jupyterlab nbconvert papermill numpy scipy scikit-learn matplotlib pandas pytest nbval"
    assert set(main.split()) <= {Requirement(line).name for line in conda}
    assert pip["pip"][0] in (ROOT / "Makefile").read_text().replace('"', "")
    workflow = yaml.safe_load((ROOT / ".github" / "workflows" / "ci.yml").read_text())
    assert (
        python.removeprefix("python=") in workflow["jobs"]["test"]["strategy"]["matrix"]["python"]
    )


def test_the_citation_names_the_current_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == project["version"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    exec("\n".join(EXAMPLE.findall(page.read_text("utf-8"))), namespace)
    assert any(isinstance(value, rmc.Policy) for value in namespace.values())
    # A problem that is named after a benchmark must reach that one's true price.
    truths = {name: known.price for name, known in all_cases().items()} | TRUTHS
    for name in sorted(namespace.keys() & truths.keys()):
        price = rmc.solve(namespace[name], effort=0.05).price(20_000)
        assert_earns(price, truths[name], 0.005, rounding=5e-4)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_readme_links_each_item_of_the_paper_and_its_result():
    rows = [
        line for line in (ROOT / "README.md").read_text("utf-8").splitlines() if line[:1] == "|"
    ]
    items = sorted(ROOT.glob("notebooks/[ft]*_[1-6]_*.ipynb"))
    assert len(items) == 11
    for path in items:
        links = f"(notebooks/{path.name})", f"(figures/paper/{path.stem}."
        assert [row for row in rows if all(link in row for link in links)], path.name


def test_the_notation_leads_to_arguments_that_exist():
    text = (ROOT / "docs" / "notation.md").read_text("utf-8")
    calls = re.findall(r"`([A-Z]\w+)\((\w+)=\)`", text)
    assert len(calls) > 20
    for name, argument in calls:
        assert argument in inspect.signature(getattr(rmc, name)).parameters, (name, argument)


def test_the_reference_covers_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    methods = [name for name in dir(rmc.Policy) if not name.startswith("_")]
    for name in (*rmc.__all__, *plots.__all__, *notebook.__all__, *methods):
        assert re.search(rf"[`.]{name}\b", text), name


def test_each_limit_stands_in_its_own_row():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8").partition("## Limits")[2]
    rows = dict(re.findall(r"^\| (.*) \| ([\d,]+) \|$", text, re.MULTILINE))
    limits = {
        "Kriging sites": checks.MAX_SITES,
        "Exercise dates": checks.MAX_DATES,
        "Fixings": checks.MAX_FIXINGS,
        "Rights": checks.MAX_RIGHTS,
        "Levels": checks.MAX_LEVELS,
        "Assets": checks.MAX_ASSETS,
        "Sub-steps": checks.MAX_SUBSTEPS,
        "Sites times": checks.MAX_BATCH_PATHS,
        "Numbers held": checks.MAX_STORED_NUMBERS,
        "Pricing paths": checks.MAX_PRICING_PATHS,
        "Polynomial terms": polynomial._MAX_TERMS,
        "Runs": parameters.MAX_RUNS,
        "Points": sweep.MAX_POINTS,
        "Bytes": user_file.MAX_BYTES,
    }
    assert len(rows) == len(limits) == sum(name.startswith("MAX_") for name in vars(checks)) + 4
    for label, limit in limits.items():
        assert [shown for row, shown in rows.items() if row.startswith(label)] == [f"{limit:,}"]


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_make_is_incremental_in_a_path_with_spaces(tmp_path):
    (clone := tmp_path / "my clone").mkdir()
    shutil.copy(ROOT / "Makefile", clone)
    shutil.copytree(ROOT / "notebooks", clone / "notebooks")
    (clone / "figures" / "quick" / "notebooks").mkdir(parents=True)
    (deep := clone / "rmc_lib" / "beyond" / "models" / "heston.py").parent.mkdir(parents=True)
    deep.touch()
    environment = {name: value for name, value in os.environ.items() if name == "PATH"}

    def planned(*arguments):
        command = ["make", "-n", "ACTIVE=1", *arguments]
        done = subprocess.run(command, cwd=clone, env=environment, capture_output=True, text=True)
        return re.findall(r"commands run notebooks/(\w+)\.ipynb", done.stdout)

    names = planned("figures")
    assert len(set(names)) == len(names) == 11
    for name in names:
        for file in (
            f"notebooks/{name}.ipynb",
            *(f"{name}.{e}" for e in ("png", "pdf", "csv", "md", "tex")),
        ):
            (clone / "figures" / "quick" / file).touch()
    assert planned("figures") == []
    (clone / "figures" / "quick" / "table_3_kernels.png").unlink()
    assert planned("figures") == planned("table_3", "PROFILE=paper") == ["table_3_kernels"]
    assert planned("sweep", "SWEEP=$(shell touch made).yaml") == []
    assert not (clone / "made").exists()
    os.utime(deep, (later := deep.stat().st_mtime + 60, later))
    assert len(planned("figures")) == 11


def test_the_package_data_holds_every_table_of_the_library():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    library = ROOT / "rmc_lib"
    shipped = {path for glob in settings["package-data"]["rmc_lib"] for path in library.glob(glob)}
    assert shipped > set(library.rglob("*.csv")) != set()


def test_the_wheel_lists_every_folder_of_the_library_and_of_the_notebooks():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT).parts for path in ROOT.glob("rmc_lib/**/*.py")}
    for path in ROOT.glob("notebooks/**/*.ipynb"):
        if ".ipynb_checkpoints" not in path.parts:
            folders.add(("rmc_lib", *path.parent.relative_to(ROOT).parts))
    assert {".".join(parts) for parts in folders} <= set(listed)


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize("target", ["site", "test-browser", "bench"])
def test_no_target_pins_an_active_environment_to_our_versions(target):
    command = ["make", "-n", "ACTIVE=1", target]
    environment = {"PATH": os.environ["PATH"]}
    planned = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    installs = [line for line in planned.stdout.splitlines() if "pip install" in line]
    assert installs
    assert all("--constraint build/installed.txt" in line for line in installs)
