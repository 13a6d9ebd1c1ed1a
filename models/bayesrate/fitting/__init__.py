"""A fitted risk or portfolio: its posterior, its prices and its file."""
