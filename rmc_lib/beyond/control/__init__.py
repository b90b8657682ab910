"""The martingale control variate for one right and known features.

The paper has none. Read variate.py first, and then pilots.py for how it is learnt.
"""
