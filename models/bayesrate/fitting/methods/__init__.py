"""The ways to fit a portfolio, and the warnings about what its data leave open."""
