"""The PyMC models. Read textbook.py first: the others have the same posterior and are faster."""
