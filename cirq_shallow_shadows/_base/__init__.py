"""Plumbing that knows nothing of shadows: checks, limits, seeds, threads and files."""
