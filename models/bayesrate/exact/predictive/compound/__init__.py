"""The loss when claims have random amounts: start with `Compound` in loss.py."""
