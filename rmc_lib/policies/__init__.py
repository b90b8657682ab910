"""Exercise rules, the features they read, and the martingale that hedges them."""
