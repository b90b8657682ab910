"""Least-squares Monte Carlo, the paper's baseline, and the regressions that it runs on.

It serves section 2.1, the splines of section 3.3, and the baselines of section 6. Read
longstaff_schwartz.py first.
"""
