"""Curves, file reading, formulas and bases. NumPy and pandas only, never JAX."""
