"""Elementwise functions for formulas that serve both NumPy arrays and PyTensor variables.

These are NumPy's. mcmc/ adds PyTensor's function of the same name for its own variables.
"""

from functools import singledispatch

import numpy as np
from scipy import special

log = singledispatch(np.log)
exp = singledispatch(np.exp)
clip = singledispatch(np.clip)
sigmoid = singledispatch(special.expit)
gammaln = singledispatch(special.gammaln)
