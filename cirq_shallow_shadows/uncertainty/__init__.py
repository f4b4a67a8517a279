"""The error budget: the only code that widens an error bar, warns of one, or builds an `Estimate`."""
