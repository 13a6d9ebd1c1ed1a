"""Closed forms, quadrature, and moment and likelihood estimates. NumPy and SciPy only."""
