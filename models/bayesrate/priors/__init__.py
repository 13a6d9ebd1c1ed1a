"""What is believed before the claims are seen: priors for one risk, populations for a book.

Start with `Law` in law.py, a distribution, and `Family` in family.py, a law that depends on named
parameters. The built-in ones are in families/, one to a file.
"""
