"""What the notebooks need beside the pricer: checked parameters, many runs, and output files."""

from rmc_lib.support.checks import needs_extra

with needs_extra("notebooks"):
    from rmc_lib.tools.contracts.cases import case
    from rmc_lib.tools.contracts.contract import SETTINGS
    from rmc_lib.tools.contracts.quote import quote
    from rmc_lib.tools.contracts.values import (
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
    from rmc_lib.tools.notebook.cache import solve_once
    from rmc_lib.tools.notebook.comparison import GALLERY, Row, certify
    from rmc_lib.tools.notebook.inputs import (
        CONTRACT,
        KERNEL,
        kernel_name,
        make_kernel,
        make_problem,
    )
    from rmc_lib.tools.notebook.job import Job
    from rmc_lib.tools.notebook.tables import print_checks, side_by_side, verdict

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
