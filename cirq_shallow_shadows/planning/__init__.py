"""Choosing an ensemble and a number of circuits before any data is taken."""
