"""Helpers that every package shares. Each module is imported by name, so that a light one does not load numba."""
