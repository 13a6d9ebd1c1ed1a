"""The priors over which a price is averaged: given, learned, written as code, or sampled."""
