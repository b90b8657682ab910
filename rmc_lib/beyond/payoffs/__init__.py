"""Further payoffs: formulas, averages, barriers, swaptions, storage and swing.

None is in the paper. Read memory.py first, for how a payoff adds its memory to the state.
"""
