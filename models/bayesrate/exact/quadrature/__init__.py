"""Numerical integrals over θ and over a few hyperparameters."""
