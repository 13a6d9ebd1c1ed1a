"""Formulas of rating factors: their syntax, their functions, and the designs that they give."""
