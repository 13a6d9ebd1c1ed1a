"""A posterior without a sampler: weighted draws from an approximation. Start with sampling.py."""
