"""What is priced: a model, a payoff and exercise dates."""
