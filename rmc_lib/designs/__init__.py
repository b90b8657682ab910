"""Where simulations start."""
