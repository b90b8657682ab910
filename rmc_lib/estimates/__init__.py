"""Prices, bounds and Greeks of a fitted strategy."""
