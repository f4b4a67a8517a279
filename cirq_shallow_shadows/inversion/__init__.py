"""Fitting 1/t as a matrix product state, and heralding how good the fit is."""
