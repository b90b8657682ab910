"""Stochastic kriging: kernels, trends, the likelihood and the posterior.

It serves section 3, and the updates of eqs. 5.2 and 5.3. Read kriging.py first, and then
posterior.py for eqs. 3.5 and 3.6. It knows nothing of options.
"""
