"""The fitted policy as users see it: its methods, its plots and its file."""
