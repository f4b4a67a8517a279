"""Figures. Each function takes `ax=None` and returns the axes."""
