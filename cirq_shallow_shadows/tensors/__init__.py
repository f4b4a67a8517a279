"""Matrix product algebra that knows nothing of shadows, and numbers with a separate exponent."""
