"""A job for one of the paper's figures or tables."""

from __future__ import annotations

import math

import pandas as pd
from IPython.display import Image, Markdown, display

import rmc_lib as rmc
from rmc_lib.support.folders import project_root
from rmc_lib.tools.contracts.cases import Case, case
from rmc_lib.tools.notebook.job import Job
from rmc_lib.tools.notebook.printed import as_printed
from rmc_lib.tools.notebook.runs import settings_key


class PaperJob(Job):
    """A `Job` that shows the paper's values and our verdict, while the contract is the paper's.

    Parameters
    ----------
    name : str
        The stem of the output files, such as "table_3_kernels".
    namespace : dict
        The notebook's `globals()`. Each parameter in it is replaced by its checked form.
    runs : pair of ints, optional
        The runs of each row in the quick and the paper profile.
    **readers : callables
        As for `Job`.
    """

    def case(self, name: str, problem: rmc.Problem) -> Case:
        """Print whether a problem is the paper's, and its true price.

        Parameters
        ----------
        name : str
            The benchmark that the paper uses here.
        problem : Problem
            As the notebook's parameters state it.

        Returns
        -------
        Case
            The benchmark, or a varied one. Its price is then by `quadrature`, or else NaN.
        """
        known = case(name)
        if settings_key(problem) == settings_key(known.problem):
            print(f"{known.title}: the paper's contract. Its true price is {known.price:g}.")
            return known
        self.varied = True
        try:
            price = rmc.quadrature(problem).price
            truth = f"Its true price is {price:g}."
        except ValueError as refusal:
            price = math.nan
            truth = f"It has no true price and no shortfall: {refusal}"
        print(f"{name} is varied, so the paper's values and our verdict are left out. {truth}")
        return Case(name, known.title, problem, price, price, price, math.nan, varied=True)

    def tabulate(self, results: pd.DataFrame) -> None:
        """Save a comparison and show it, in the layout of the paper's table.

        Parameters
        ----------
        results : pandas.DataFrame
            From `Job.compare`.
        """
        shown = as_printed(self.name, results, self.full_size())
        self.save_table(results, shown)
        display(Markdown(shown))

    def check(self, results: pd.DataFrame) -> None:
        """As `Job.check`, unless the contract is varied.

        Parameters
        ----------
        results : pandas.DataFrame
            From `Job.compare`.
        """
        if not self.varied:
            super().check(results)

    def show_verdict(self, figure: str | None = None) -> None:
        """Show the table at full size, and link to this item's verdict in the manual.

        Parameters
        ----------
        figure : str, optional
            The suffix of a full-size figure to show as well.
        """
        root = project_root()
        stored = self.full_size()
        if self.varied or stored.empty:
            return
        if "paper_value" in stored:
            heading = f"## The table at full size, from {stored.runs.max()} runs"
            display(Markdown(f"{heading}\n\n{as_printed(self.name, stored, pd.DataFrame())}"))
        if figure is not None:
            display(Image(root / "figures" / "paper" / f"{self.name}{figure}.png", width=800))
        kind, number = self.name.split("_")[:2]
        link = f"[our verdict on {kind.title()} {number}](../docs/reproduction.md#{kind}-{number})"
        display(Markdown(f"## Against the paper\n\nThe manual gives {link}, with its reasons."))
