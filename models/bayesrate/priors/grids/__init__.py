"""Nodes along the unconstrained scale, and interpolation between them."""
