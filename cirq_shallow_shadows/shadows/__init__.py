"""Measured data, its importers and its file format."""
