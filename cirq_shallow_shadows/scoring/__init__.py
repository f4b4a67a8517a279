"""The value of an observable on each single snapshot: one route for each form, and their choice."""
