"""All that the paper does not have, built for a quant with a contract of their own.

It serves no section of the paper, and a plain fit by the paper's methods runs none of it. Read
tuning.py first. Each subfolder imports only from those before it: models, payoffs, features,
control, levels, learning, extensions, risk. validation.py is the trial run of a new problem.
"""
