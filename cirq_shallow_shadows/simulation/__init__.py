"""Shadows of known states, with no sampler."""
