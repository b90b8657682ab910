"""Upper bounds, Greeks, values in any state, exposure, and how far a fit can be trusted.

Of the paper it serves only section 7, in hedge_ratio.py. Read gaps.py first for the bounds, or
greeks.py for the rest.
"""
