"""The total loss of a whole book."""
