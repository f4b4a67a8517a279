"""Ensembles of random Clifford circuits, and the circuits drawn from them."""
