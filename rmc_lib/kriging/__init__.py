"""Stochastic kriging (section 3)."""
