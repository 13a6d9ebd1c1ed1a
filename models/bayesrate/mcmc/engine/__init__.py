"""Sampling any PyMC model. Code outside this folder uses only the names below.

Behind them lie the tape, which evaluates a model without compiling it, the search for modes, and
the adapter to nutpie. Nobody needs to read those to write or change a model.
"""

from bayesrate.mcmc.engine.compiled import CompiledModel, interpreted
from bayesrate.mcmc.engine.groups import data_groups
from bayesrate.mcmc.engine.provenance import built_in
from bayesrate.mcmc.engine.sampling import sample
from bayesrate.mcmc.engine.splines import Lookups, spline_terms
from bayesrate.mcmc.engine.unsampled import NEXT, left_out

__all__ = [
    "NEXT",
    "CompiledModel",
    "Lookups",
    "built_in",
    "data_groups",
    "interpreted",
    "left_out",
    "sample",
    "spline_terms",
]
