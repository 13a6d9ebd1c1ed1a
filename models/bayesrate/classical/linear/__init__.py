"""Linear credibility: the best premium that is linear in the experience."""
