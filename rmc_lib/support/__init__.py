"""Plumbing that every layer uses: checks, random streams, threads, progress and files."""
