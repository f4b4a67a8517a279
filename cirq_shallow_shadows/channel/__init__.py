"""The measurement channel: its eigenvalues, pair probabilities and inverse."""
