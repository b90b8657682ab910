"""What every other folder uses: checks, times and curves, random streams, threads and files.

It serves no section of the paper. Read streams.py first: it is why results repeat.
"""
