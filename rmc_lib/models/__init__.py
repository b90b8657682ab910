"""How the state moves: one built-in model to a file, and the protocols that any model follows."""
