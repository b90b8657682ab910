"""Contracts whose holder has a level: several rights, storage and volume limits."""
