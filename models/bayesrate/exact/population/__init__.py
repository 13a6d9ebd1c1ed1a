"""A portfolio's likelihood, and the population that it points to, without a sampler."""
