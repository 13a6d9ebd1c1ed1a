"""From tables to a portfolio: which column is which, which rows are valid, whose claim is whose."""
