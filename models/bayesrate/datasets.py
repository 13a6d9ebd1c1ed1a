"""Portfolios to try bayesrate on."""

from bayesrate.experience.examples import french_counts

__all__ = ["french_counts"]
