"""What `rmc_lib.plots` offers, for the paper's figures and beyond.

Read style.py first.
"""
