"""Regressions that turn noisy batch means into a surface."""
