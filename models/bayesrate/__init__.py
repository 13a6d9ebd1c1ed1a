"""Bayesian ratemaking."""
