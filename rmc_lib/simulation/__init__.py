"""Paths, and batches of paths that follow an exercise rule."""
