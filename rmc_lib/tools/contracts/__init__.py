"""Contracts and parameters as people type them, and the benchmarks of the paper's sections 4 to 6.

It needs no extra. Read contract.py first.
"""
