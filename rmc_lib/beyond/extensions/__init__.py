"""The options of Algorithms 1 and 2 that the paper lacks. Each wraps its code from outside.

Read follow.py first: it wraps the pathwise payoffs of eq. 2.8.
"""
