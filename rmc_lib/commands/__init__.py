"""The `rmc` command, and what the make targets run: notebooks, sweeps and the report."""
