"""Holders with a level: several rights, the gas in a store, or the volume taken so far.

The paper's holder stops once. Read holders.py first, and then backward.py for least squares.
"""
