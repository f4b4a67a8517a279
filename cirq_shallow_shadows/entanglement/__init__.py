"""Reduced states, and all that is not linear in the state."""
