"""Elementwise functions for formulas that serve both NumPy arrays and PyTensor variables.

These are NumPy's. mcmc/ adds PyTensor's function of the same name for its own variables.
"""

from functools import singledispatch

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers

log = singledispatch(np.log)
exp = singledispatch(np.exp)
clip = singledispatch(np.clip)
sigmoid = singledispatch(special.expit)
gammaln = singledispatch(special.gammaln)


@singledispatch
def log_scaled_bessel(order: Numbers, argument: Numbers) -> Numbers:
    """log K + argument, where K is the modified Bessel function of the second kind."""
    return np.log(special.kve(order, argument))
