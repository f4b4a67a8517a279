"""Shadow norms and variances, which need no data."""
