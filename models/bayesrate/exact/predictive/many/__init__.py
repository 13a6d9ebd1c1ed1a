"""The posteriors and predictive laws of many policies at once, which make a book quick to price."""
