"""Contract files, plots, the notebooks' helpers and the commands. The solver uses none of it.

It serves the paper's figures and tables. Read notebook/job.py first. Users import these names from
`rmc_lib.plots` and `rmc_lib.notebook`.
"""
