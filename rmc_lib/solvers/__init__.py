"""The methods that users pass to `solve`: the paper's algorithms with their options."""
