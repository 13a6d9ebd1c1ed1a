"""PyMC models, sampling and ArviZ diagnostics. Importing a module here loads PyMC."""
