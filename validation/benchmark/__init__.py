"""bayesrate beside its peers on the French portfolio. Run it with `make benchmark`."""
