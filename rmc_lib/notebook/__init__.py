"""What the notebooks need beside the pricer: checked parameters, many runs, and output files."""

from rmc_lib.support.display import needs_extra

with needs_extra("notebooks"):
    from rmc_lib.contracts.cases import case
    from rmc_lib.contracts.contract import SETTINGS
    from rmc_lib.contracts.quote import quote
    from rmc_lib.contracts.values import (
        count,
        flag,
        list_of,
        number,
        numbers,
        one_of,
        optional,
        path_count,
        positive,
    )
    from rmc_lib.notebook.cache import solve_once
    from rmc_lib.notebook.checks import print_checks, verdict
    from rmc_lib.notebook.comparison import Row
    from rmc_lib.notebook.contract import CONTRACT, KERNEL, kernel_name, make_kernel, make_problem
    from rmc_lib.notebook.gallery import GALLERY, certify
    from rmc_lib.notebook.job import Job
    from rmc_lib.notebook.tables import side_by_side

__all__ = [
    "CONTRACT",
    "GALLERY",
    "KERNEL",
    "SETTINGS",
    "Job",
    "Row",
    "case",
    "certify",
    "count",
    "flag",
    "kernel_name",
    "list_of",
    "make_kernel",
    "make_problem",
    "number",
    "numbers",
    "one_of",
    "optional",
    "path_count",
    "positive",
    "print_checks",
    "quote",
    "side_by_side",
    "solve_once",
    "verdict",
]
