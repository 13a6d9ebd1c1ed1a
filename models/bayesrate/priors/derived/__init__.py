"""Laws that are made from the families: moved by rating factors, point masses, or of free shape."""
