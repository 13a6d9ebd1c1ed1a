"""Loss distributions and the principles that price them."""
