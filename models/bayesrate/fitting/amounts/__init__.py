"""Learning what claims cost from a book's own amounts: start with learning.py."""
