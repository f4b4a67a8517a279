"""Shadow norms, variances, planning and comparison: all before any data is taken."""
