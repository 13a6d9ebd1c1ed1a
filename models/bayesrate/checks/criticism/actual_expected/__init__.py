"""Actual against expected claims by group, and the likely causes of any gaps."""
