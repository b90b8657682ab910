"""A job for one of the paper's figures or tables."""

from __future__ import annotations

import pandas as pd
from IPython.display import Markdown, display

import rmc_lib as rmc
from rmc_lib.tools.contracts.cases import Case, case, price_name
from rmc_lib.tools.notebook.job import Job
from rmc_lib.tools.notebook.printed import as_printed
from rmc_lib.tools.notebook.runs import settings_key
from rmc_lib.tools.notebook.tables import as_markdown, literal


class PaperJob(Job):
    """A `Job` for one of the paper's figures or tables.

    It shows the paper's values and our verdict, as long as the contract is the paper's.

    Parameters
    ----------
    name : str
        The name with which the output files begin, such as "table_3_kernels".
    namespace : dict
        The notebook's `globals()`. Each parameter in it is replaced by its checked form.
    runs : pair of ints, optional
        The numbers of runs of each row, in the quick and in the paper profile.
    **readers : callables
        Readers for further parameters, as in `Job`.
    """

    def case(self, name: str, problem: rmc.Problem) -> Case:
        """Print whether a problem is the paper's own, and what its true price is.

        Parameters
        ----------
        name : str
            The name of the benchmark that the paper uses here.
        problem : Problem
            The problem that the notebook's parameters describe.

        Returns
        -------
        Case
            The benchmark or, if the problem differs from it, a varied case. The price of a varied
            case is found in the same way as for a `Case` of your own.
        """
        known = case(name)
        if settings_key(problem) == settings_key(known.problem):
            print(
                f"{known.title}: this is the paper's contract, whose true price is {known.price:g}."
            )
            return known
        self.varied = True
        own = known.varied_to(problem)
        truth = f"Its {price_name(own.reference)} is {own.price:g}."
        print(
            f"{known.title}: this contract differs from the paper's, so the paper's values and our"
        )
        print(f"verdict are left out. {truth}")
        return own

    def tabulate(self, results: pd.DataFrame) -> None:
        """Save a comparison and show it, in the layout of the paper's table.

        Parameters
        ----------
        results : pandas.DataFrame
            The results of `Job.compare`.
        """
        tables = as_printed(self.name, results, self.full_size())
        markdown = as_markdown(tables)
        self._save_tables(results, markdown, tables)
        display(Markdown(markdown))

    def check(self, results: pd.DataFrame) -> None:
        """Run `Job.check`, unless the contract differs from the paper's.

        Parameters
        ----------
        results : pandas.DataFrame
            The results of `Job.compare`.
        """
        if not self.varied:
            super().check(results)

    def show_verdict(self, figure: str | None = None) -> None:
        """Show the table at full size, and link to our verdict on it in the manual.

        The verdict is about the notebook's default settings. Under a run with others, this says
        which of them differ, and shows no verdict.

        Parameters
        ----------
        figure : str, optional
            The suffix of a stored figure at full size that should be shown as well.
        """
        stored = self.full_size()
        if self.varied or stored.empty:
            return
        kind, number = self.name.split("_")[:2]
        verdict = f"verdict on {kind.title()} {number}"
        if changed := self._changed_settings():
            listed = ", ".join(literal(f"{name} = {value}") for name, value in changed.items())
            reason = f"Our {verdict} is about the default settings, so it is not shown"
            display(Markdown(f"{reason} under this run, which has {listed}."))
            return

        if "paper_value" in stored:
            heading = f"## The table at full size, from {stored.runs.max()} runs"
            tables = as_printed(self.name, stored, pd.DataFrame())
            display(Markdown(f"{heading}\n\n{as_markdown(tables)}"))
        if figure is not None:
            display(Markdown("## The plot at full size\n\nIt is stored from the paper profile."))
            self.show_stored(f"{figure}.png")
        link = f"[{verdict}](../docs/reproduction.md#{kind}-{number})"
        scope = "It is about this notebook's default settings, in the paper profile."
        display(Markdown(f"## Against the paper\n\nThe manual gives our {link}. {scope}"))
