"""Derandomisation: the search for circuits that measure known Pauli sums best."""
