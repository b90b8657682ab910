"""What the notebooks need beside the pricer: checked parameters, many runs, and output files."""

from rmc_lib.support.exports import exported, needs_extra

with needs_extra("notebooks"):
    from rmc_lib.tools.contracts.cases import Case as Case
    from rmc_lib.tools.contracts.cases import case as case
    from rmc_lib.tools.contracts.quote import quote as quote
    from rmc_lib.tools.contracts.terms import CONTRACT as CONTRACT
    from rmc_lib.tools.contracts.terms import SETTINGS as SETTINGS
    from rmc_lib.tools.contracts.values import count as count
    from rmc_lib.tools.contracts.values import flag as flag
    from rmc_lib.tools.contracts.values import list_of as list_of
    from rmc_lib.tools.contracts.values import number as number
    from rmc_lib.tools.contracts.values import numbers as numbers
    from rmc_lib.tools.contracts.values import one_of as one_of
    from rmc_lib.tools.contracts.values import optional as optional
    from rmc_lib.tools.contracts.values import path_count as path_count
    from rmc_lib.tools.contracts.values import positive as positive
    from rmc_lib.tools.notebook.comparison import GALLERY as GALLERY
    from rmc_lib.tools.notebook.comparison import Row as Row
    from rmc_lib.tools.notebook.comparison import certify as certify
    from rmc_lib.tools.notebook.first_step import print_first_step as print_first_step
    from rmc_lib.tools.notebook.inputs import exercise_date as exercise_date
    from rmc_lib.tools.notebook.inputs import make_kernel as make_kernel
    from rmc_lib.tools.notebook.inputs import make_problem as make_problem
    from rmc_lib.tools.notebook.inputs import sites_within as sites_within
    from rmc_lib.tools.notebook.job import Job as Job
    from rmc_lib.tools.notebook.layouts import formatted as formatted
    from rmc_lib.tools.notebook.layouts import gallery_table as gallery_table
    from rmc_lib.tools.notebook.layouts import side_by_side as side_by_side
    from rmc_lib.tools.notebook.paired import against as against
    from rmc_lib.tools.notebook.paper_job import PaperJob as PaperJob
    from rmc_lib.tools.notebook.parameters import KERNEL as KERNEL
    from rmc_lib.tools.notebook.parameters import TERMS as TERMS
    from rmc_lib.tools.notebook.parameters import kernel_name as kernel_name
    from rmc_lib.tools.notebook.runs import solve_once as solve_once
    from rmc_lib.tools.notebook.verdicts import beside_truth as beside_truth
    from rmc_lib.tools.notebook.verdicts import verdict as verdict

__all__ = exported(globals())
