"""What is learnt on one set of paths when no features are known: features, values and a control.

None of it is in the paper. Read hedging.py first, and then values.py, which runs it backward.
"""
