"""PyMC models, sampling and ArviZ diagnostics. Importing a module here loads PyMC."""

import warnings

# ArviZ 0.23 announces its successor on import, and any module here may be the one to import it.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
