"""What stopping pays: one kind of payoff to a file, and the protocols that any payoff follows."""
