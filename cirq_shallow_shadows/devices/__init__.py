"""Chips: their graphs and error rates, placement on them, and compilation for them."""
