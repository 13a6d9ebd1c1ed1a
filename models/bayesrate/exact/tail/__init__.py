"""The generalised Pareto tail of the claims: its maximum likelihood, and its posterior."""
