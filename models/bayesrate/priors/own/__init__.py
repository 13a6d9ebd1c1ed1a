"""Laws that a user supplies, of which only the density is known. Start with law.py."""
