"""Estimates that are linear in the state: their statistics, error bars and warnings."""
