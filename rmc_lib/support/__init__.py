"""What every layer uses: checks, times and curves, random streams, threads and files."""
