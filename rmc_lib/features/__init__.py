"""The few numbers about a state on which the default solver regresses."""
