"""Features: the few numbers about a state that a regression sees, and a basis on them.

The paper regresses on the state itself. Read suggest.py first, which picks from maps.py.
"""
