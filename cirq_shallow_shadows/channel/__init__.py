"""The public measurement channel, its inverse, and Pauli noise."""
