"""One execution of a notebook: its checked parameters, its runs and its output files."""

from __future__ import annotations

import json
import os
import platform
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

import rmc_lib as rmc
from rmc_lib import plots
from rmc_lib.support.files import one_at_a_time, write_text
from rmc_lib.support.folders import project_root
from rmc_lib.support.threads import thread_count
from rmc_lib.tools.contracts.terms import typed_as_percentages
from rmc_lib.tools.contracts.values import Reader, check_known
from rmc_lib.tools.notebook.comparison import Row, best_of_each, compare
from rmc_lib.tools.notebook.latex import as_latex
from rmc_lib.tools.notebook.parameters import (
    COMMON,
    MANY_RUNS,
    injected_names,
    read_parameters,
    readers_by_name,
)
from rmc_lib.tools.notebook.runs import code_key, run_all
from rmc_lib.tools.notebook.tables import as_markdown, csv_table, rounded
from rmc_lib.tools.notebook.trial import Trial, loss_trial
from rmc_lib.tools.notebook.verdicts import against_full_size
from rmc_lib.tools.plots.style import save_figure

# These parameters change no result.
_NOT_SETTINGS = ("output", "scheduler", "workers")


def hardware() -> str:
    """The processor, its usable cores and the operating system."""
    info = Path("/proc/cpuinfo")
    found = None
    if info.exists():
        found = re.search(r"model name\s*: (.*)", info.read_text())
    if found:
        name = found[1]
    else:
        name = platform.processor() or platform.machine()
    return f"{thread_count()} cores of {name}, {platform.system()}"


def versions(*packages: str) -> dict[str, str]:
    """Of Python, the numerical packages, and any others that are named."""
    names = ("numpy", "scipy", "numba", *packages)
    return {"python": platform.python_version()} | {name: version(name) for name in names}


def _stored_folder() -> Path:
    """Where the results at full size are kept."""
    return project_root() / "figures" / "paper"


def _read_manifest(folder: Path) -> dict[str, Any]:
    """How each result in a folder was made; nothing if that is unknown."""
    with suppress(OSError, ValueError):
        return dict(json.loads((folder / "manifest.json").read_bytes()))
    return {}


class Job:
    """One execution of a notebook: it checks the parameters, and writes the output files.

    Every notebook has the parameters `profile`, `seed` and `output`. Other usual ones, such as
    `spot` or `n_paths`, are recognised by name: docs/sweeps.md lists them.

    Parameters
    ----------
    name : str
        The name with which the output files begin.
    namespace : dict
        The notebook's `globals()`. Each parameter in it is replaced by its checked form.
    runs : pair of ints, optional
        The numbers of runs of each row, in the quick and in the paper profile. If you give them,
        the notebook must also have the parameters `runs`, `workers` and `scheduler`.
    **readers : callables
        A reader, such as `count`, for each parameter that does not have one of the usual names, or
        that has another meaning.
    """

    varied = False
    """Whether a contract has turned out not to be the paper's."""

    def __init__(
        self,
        name: str,
        namespace: dict[str, Any],
        runs: tuple[int, int] | None = None,
        **readers: Reader,
    ) -> None:
        self.name, self._began = name, time.perf_counter()
        self.given = injected_names(namespace)
        self.percentages = typed_as_percentages(namespace)
        every = COMMON | readers_by_name(namespace) | readers
        if runs:
            every = MANY_RUNS | every
        p = self.parameters = read_parameters(namespace, every)
        self._announced = False
        self._quick_sizes: list[str] = []
        if p["output"]:  # A folder that cannot be made is refused before any computing.
            self.folder.mkdir(parents=True, exist_ok=True)
        plots.use_style()
        if runs:
            self.default("runs", *runs)

    def _changed_settings(self) -> dict[str, Any]:
        """The parameters that differ from the stored run's, besides the quick profile's sizes."""
        manifest = _read_manifest(_stored_folder())
        stored = manifest.get(self.name, {}).get("parameters")
        if not stored:
            return {}
        ignored = [*_NOT_SETTINGS, "profile", *self._quick_sizes]
        own = json.loads(json.dumps(self.parameters))
        return {k: value for k, value in own.items() if k not in ignored and value != stored.get(k)}

    @property
    def folder(self) -> Path:
        """The output folder. A run with changed settings never replaces the stored results."""
        p = self.parameters
        if p["output"]:
            return Path(p["output"]).expanduser()
        figures = project_root() / "figures"
        replaces_stored = p["profile"] == "paper" and self._changed_settings()
        if not (self.varied or replaces_stored):
            return figures / p["profile"]
        folder = figures / "varied" / p["profile"]
        if not self._announced:
            self._announced = True
            print(
                f"These are not the paper's settings, so the files go to {os.path.relpath(folder)}."
            )
        return folder

    def default(self, name: str, quick: Any, paper: Any) -> Any:
        """Fill in a parameter that is None from the profile, and print the value in use.

        Parameters
        ----------
        name : str
            The parameter's name.
        quick, paper : number or list
            Its value in the quick and in the paper profile.

        Returns
        -------
        number or list
            The value in use.
        """
        p = self.parameters
        if not p[name] and p["profile"] == "paper":
            p[name] = paper
        elif not p[name]:
            p[name] = quick
            self._quick_sizes.append(name)
        form = "" if isinstance(paper, list) else ","
        if p[name] == paper:
            print(f"This run has {name} = {p[name]:{form}}.")
        else:
            print(f"This run has {name} = {p[name]:{form}}; the paper profile has {paper:{form}}.")
        return p[name]

    def compare(self, rows: Sequence[Row], **sizes: int) -> pd.DataFrame:
        """Fit and price the method of every row, several times over.

        Each of the `runs` fits is priced on a shared test set of `n_test` paths, and on `n_fresh`
        paths of its own.

        Parameters
        ----------
        rows : list of Row
            The methods to compare, each with its contract.
        **sizes : int
            Values of `runs`, `n_test` or `n_fresh` to use in place of the notebook's.

        Returns
        -------
        pandas.DataFrame
            The results, with a line for each row and spot. docs/reproduction.md explains the
            columns.
        """
        return compare(rows, table=self.name, **self._comparison_settings(sizes))

    def _comparison_settings(self, sizes: dict[str, int]) -> dict[str, Any]:
        usual = {"runs": 3, "seed": 0, "n_test": 0, "n_fresh": 10_000}
        settings = usual | {"workers": None, "scheduler": None}
        check_known("size", sizes, settings)
        for name in settings:
            settings[name] = self.parameters.get(name) or settings[name]
        return settings | sizes

    def tune(self, choices: Sequence[Sequence[Row]], **sizes: int) -> list[Row]:
        """Pick the best row of each group, judging them on seeds that `compare` never uses.

        Parameters
        ----------
        choices : list of lists of Row
            The groups, each of which holds one method on one case with several settings. For a fair
            comparison, give each method equally many settings.
        **sizes : int
            Values of `runs` or `n_fresh` to use in place of the notebook's.

        Returns
        -------
        list of Row
            The best rows. Pass them to `compare`, which reports them on fresh seeds.
        """
        settings = self._comparison_settings(sizes)
        settings["n_test"] = 0
        return best_of_each(choices, **settings)

    def full_size(self) -> pd.DataFrame:
        """Read this notebook's stored table from figures/paper. It is empty if there is none."""
        stored = _stored_folder() / f"{self.name}.csv"
        if stored.exists():
            return pd.read_csv(stored, dtype={"settings": str})
        return pd.DataFrame()

    def show_table(self, table: pd.DataFrame) -> None:
        """Show a `table` of text, such as `formatted` returns, as its saved version will look."""
        display(Markdown(as_markdown([table])))

    def show_stored(self, *endings: str) -> None:
        """Show this notebook's results at full size, which are stored in figures/paper.

        Parameters
        ----------
        *endings : str
            What follows the job's name in each file to show: ".md" for the table, and ".png" or
            "_suffix.png" for a figure. A file that is missing is left out.
        """
        for ending in endings:
            file = _stored_folder() / f"{self.name}{ending}"
            if not file.exists():
                continue
            if file.suffix == ".md":
                display(Markdown(file.read_text("utf-8")))
            else:
                display(Image(file, width=800))

    def check(self, results: pd.DataFrame) -> None:
        """Print whether each row lies within four standard errors of its stored result.

        The check covers the mean, the shortfall and the number of simulations. A row from the paper
        is also tested against its printed value, as docs/reproduction.md describes.

        Parameters
        ----------
        results : pandas.DataFrame
            The results of `Job.compare`.
        """
        print(*against_full_size(results, self.full_size()), sep="\n")

    def losses(self, problem: rmc.Problem, method: rmc.Sequential) -> pd.DataFrame:
        """Record the integrated loss (eq. 3.9) as a sequential design grows, in `runs` fits.

        Parameters
        ----------
        problem : Problem
            The model, the payoff and the dates.
        method : Sequential
            The sequential design.

        Returns
        -------
        pandas.DataFrame
            The losses, with the columns `run`, `date`, `sites` and `loss`.
        """
        p = self.parameters
        trials = [Trial(problem, method, p["seed"], run) for run in range(p["runs"])]
        lines = [
            (run, date, int(sites), loss)
            for run, result in enumerate(run_all(loss_trial, trials, p["workers"], p["scheduler"]))
            for date, history in zip(problem.dates, result, strict=False)
            for sites, loss in history
        ]
        return pd.DataFrame(lines, columns=["run", "date", "sites", "loss"])

    def path(self, ending: str) -> Path:
        """Return the path of this job's output file with an `ending` such as ".npz"."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / f"{self.name}{ending}"

    def save_figure(self, figure: Figure, suffix: str = "") -> None:
        """Write a figure as PNG and PDF.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            The figure to write.
        suffix : str, optional
            Text that follows the job's name in the file name, so that a job can save several
            figures.
        """
        save_figure(figure, self.path(suffix))

    def save_json(self, content: object) -> None:
        """Write `content`, which must be plain data, to the job's JSON file."""
        write_text(self.path(".json"), json.dumps(content, indent=2, allow_nan=False) + "\n")

    def save_table(self, results: pd.DataFrame, shown: pd.DataFrame | str | None = None) -> None:
        """Write the results as CSV, Markdown and LaTeX.

        Parameters
        ----------
        results : pandas.DataFrame
            The numbers, which go into the CSV file. A sweep gathers them from there.
        shown : pandas.DataFrame or str, optional
            A version of the table for reading, which goes into the Markdown and LaTeX files. If it
            is text, it is the Markdown itself.
        """
        if isinstance(shown, pd.DataFrame):
            table = shown
        else:
            table = rounded(results)
        if isinstance(shown, str):
            self._save_tables(results, shown, [table])
        else:
            self._save_tables(results, as_markdown([table]), [table])

    def _save_tables(
        self, results: pd.DataFrame, markdown: str, tables: Sequence[pd.DataFrame]
    ) -> None:
        lines = results.astype(object).where(results.notna(), None).values
        write_text(self.path(".csv"), csv_table(list(results), lines))
        write_text(self.path(".md"), markdown)
        write_text(self.path(".tex"), as_latex(tables))
        with one_at_a_time():
            self._record()

    def _record(self) -> None:
        """Enter this job in the folder's manifest."""
        path = self.folder / "manifest.json"
        items = _read_manifest(self.folder)
        local = ("output", "scheduler")
        entry = {
            "parameters": {k: v for k, v in self.parameters.items() if k not in local},
            "code": code_key(),
            "versions": versions("rmc-lib", "pandas", "matplotlib"),
            "hardware": hardware(),
        }
        seconds = round(time.perf_counter() - self._began, 1)
        before = items.get(self.name, {})
        if entry.items() <= before.items():  # Redrawing from the cache keeps the computing time.
            seconds = max(seconds, before.get("seconds", 0))
        items[self.name] = entry | {"seconds": seconds}
        write_text(path, json.dumps(dict(sorted(items.items())), indent=1) + "\n")
