"""Bühlmann-Straub credibility, yearly totals and year-by-year revision."""
