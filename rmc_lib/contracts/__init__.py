"""Contracts and parameters as people type them. Needs no extra."""
