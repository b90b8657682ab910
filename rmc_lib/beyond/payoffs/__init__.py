"""Further payoffs: formulas, averages, barriers, swaptions, storage and swing.

income.py and moves.py hold what any contract may have beside a payoff: income, and levels.

None is in the paper. Read memory.py first, for how a payoff adds its memory to the state.
"""
