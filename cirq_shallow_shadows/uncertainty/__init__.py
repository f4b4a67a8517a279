"""The error budget: all that widens an error bar, warns of one, or builds an `Estimate`."""
