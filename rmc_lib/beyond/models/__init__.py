"""Further models, and what trial paths show of any model's shocks and law.

None is in the paper. Read merton.py first for a model, and shocks.py for the trial paths.
"""
