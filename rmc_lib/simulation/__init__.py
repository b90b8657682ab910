"""Paths, and batches of paths that follow exercise rules."""
