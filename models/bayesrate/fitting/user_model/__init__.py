"""Pricing a model that a user wrote or extended: as it is written, or not at all."""
