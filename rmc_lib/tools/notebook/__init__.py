"""What `rmc_lib.notebook` offers, for the paper's tables: parameters, many runs and output files.

Read job.py first.
"""
