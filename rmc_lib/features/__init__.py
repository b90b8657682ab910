"""Feature maps: the few numbers about a state on which a regression is run."""
