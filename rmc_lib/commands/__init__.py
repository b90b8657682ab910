"""What the make targets run: notebooks through papermill, sweeps and the report."""
