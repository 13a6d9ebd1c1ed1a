"""A user's Weibull family, which the benchmark names as own_family:weibull."""

import pymc as pm

import bayesrate as br

weibull = br.Family(
    lambda shape, scale: pm.Weibull.dist(shape, scale),
    {"shape": br.LogNormal(0, 1), "scale": br.LogNormal(-2, 2)},
)
