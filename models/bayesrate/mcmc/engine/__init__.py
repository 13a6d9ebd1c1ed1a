"""Sampling any PyMC model: the tape, the adapter to nutpie, and the search for modes."""
