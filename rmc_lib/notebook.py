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
    from rmc_lib.tools.notebook.first_step import print_first_step
    from rmc_lib.tools.notebook.inputs import (
        CONTRACT,
        KERNEL,
        TERMS,
        exercise_date,
        kernel_name,
        make_kernel,
        make_problem,
    )
    from rmc_lib.tools.notebook.job import Job
    from rmc_lib.tools.notebook.paper_job import PaperJob
    from rmc_lib.tools.notebook.tables import side_by_side
    from rmc_lib.tools.notebook.verdicts import print_checks, verdict

__all__ = [
    "CONTRACT",
    "GALLERY",
    "KERNEL",
    "SETTINGS",
    "TERMS",
    "Job",
    "PaperJob",
    "Row",
    "case",
    "certify",
    "count",
    "exercise_date",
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
    "print_first_step",
    "quote",
    "side_by_side",
    "solve_once",
    "verdict",
]
