"""The simulator: the problem, its models and payoffs, and the paths that they give.

It serves section 2, the models of eqs. 4.1 and 6.1, and the true prices. Read problem.py first, and
then rollout.py for the pathwise payoffs of eq. 2.8. A user's own model or payoff follows
protocols.py, and the rest of the library sees it through the two adapters.
"""
