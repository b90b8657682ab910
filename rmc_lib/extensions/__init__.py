"""What goes beyond the paper's methods. Each wraps or extends them from outside."""
