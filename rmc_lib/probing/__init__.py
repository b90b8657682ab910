"""What a few trial paths show of a model: its shocks, and the law that it nearly follows."""
