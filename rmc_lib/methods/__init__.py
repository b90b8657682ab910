"""Algorithm 1, Algorithm 2 and least squares, as the paper states them."""
