"""Run the benchmarks, and rewrite their tables in docs/performance.md and docs/benchmarks.md."""

import argparse
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import rmc_lib as rmc
from benchmarks import (
    budgets,
    command,
    everyday,
    kriging,
    learning,
    population,
    pricing,
    quantlib,
    solver,
    storage,
    traded,
    volatility_grid,
)
from benchmarks.timing import Row
from rmc_lib.support.files import write_text
from rmc_lib.tools.contracts.cases import case
from rmc_lib.tools.notebook.job import hardware
from rmc_lib.tools.notebook.tables import markdown_table

PAGES = [Path(__file__).parents[1] / "docs" / name for name in ("performance.md", "benchmarks.md")]
TABLES: dict[str, list[Callable[[], Iterator[Row]]]] = {
    "speed": [
        kriging.mean,
        kriging.other_kernels,
        kriging.likelihood,
        pricing.backward_pass,
        pricing.many_paths,
        pricing.sub_steps,
        learning.network,
    ],
    "quantlib": [quantlib.max_call, quantlib.daily_put, traded.two_factors],
    "everyday": [
        everyday.many_dates,
        everyday.many_rights,
        everyday.own_payoffs,
        everyday.own_model,
        learning.many_coordinates,
        traded.american_speed,
        everyday.first_call,
    ],
    "population": [population.population],
    "budgets": [budgets.paper],
    "budgets_population": [budgets.population],
    "budgets_own_models": [budgets.own_simulators],
    "values": [solver.values],
    "volatility": [volatility_grid.true_prices],
    "growing": [solver.growing],
    "general": [solver.general],
    "intervals": [solver.intervals],
    "coverage": [solver.coverage],
    "own_models": [learning.defaults],
    "efforts": [learning.efforts],
    "command": [command.examples],
    "american": [traded.american],
    "swaptions": [traded.swaptions],
    "volumes": [storage.values],
    "storage": [storage.rivals, storage.scaling],
}
# Printed, but left out of the page.
_VERDICTS = ("Target", "Met")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    names = parser.parse_args().tables or list(TABLES)
    if unknown := set(names) - set(TABLES):
        parser.error(f"there is no table {min(unknown)!r}; choose from {', '.join(TABLES)}")
    for warm_up in ("put_1d", "geometric_put_5d", "max_call_5d_unequal", "heston_put", "sv5"):
        rmc.solve(case(warm_up).problem, effort=0.01)  # Compiling is not part of a fit's time.
    for name in names:
        rows = []
        for benchmark in TABLES[name]:
            for row in benchmark():
                print(" | ".join(row.values()), flush=True)
                rows.append({column: row[column] for column in row if column not in _VERDICTS})
        table = markdown_table(list(rows[0]), [list(row.values()) for row in rows])
        start, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
        (page,) = (page for page in PAGES if start in page.read_text("utf-8"))
        before, after = re.split(f"{start}.*{end}", page.read_text("utf-8"), flags=re.DOTALL)
        before = re.sub("(?m)^Measured on .*$", f"Measured on {hardware()}.", before)
        write_text(page, f"{before}{start}\n{table}{end}{after}")


if __name__ == "__main__":
    main()
