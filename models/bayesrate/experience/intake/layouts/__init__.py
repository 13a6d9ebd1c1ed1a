"""The layouts in which insurers keep their books: one rule to a file."""
