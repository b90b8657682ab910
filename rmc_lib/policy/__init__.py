"""`solve`, the policy that it returns, and its prices, bounds, Greeks and file."""
