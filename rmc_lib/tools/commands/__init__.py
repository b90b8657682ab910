"""The `rmc` command, and what the make targets run for the paper: notebooks, sweeps and the report.

Read cli.py first.
"""
