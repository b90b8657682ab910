"""Repeated runs, tables, sweeps and notebook helpers. Needs the `notebooks` extra."""
