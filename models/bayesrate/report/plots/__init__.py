"""Pictures of fits, premiums and checks.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes. None changes a
matplotlib setting, and none tells things apart by hue alone.
"""

from bayesrate.report.plots.actual_expected import actual_vs_expected, rootogram
from bayesrate.report.plots.amounts import (
    mean_excess,
    premium_split,
    shape_stability,
    tail_quantiles,
)
from bayesrate.report.plots.checks import calibration, counts, cross_check
from bayesrate.report.plots.densities import draws_over_exact, prior_posterior
from bayesrate.report.plots.experience import history, shrinkage
from bayesrate.report.plots.forecasts import backtest_totals, lift
from bayesrate.report.plots.premiums import bonus_malus, predictive
from bayesrate.report.plots.sampler import energy, rank, trace
from bayesrate.report.plots.tariff import relativities, relativity_curve
from bayesrate.report.plots.what_if import sensitivity

__all__ = [
    "actual_vs_expected",
    "backtest_totals",
    "bonus_malus",
    "calibration",
    "counts",
    "cross_check",
    "draws_over_exact",
    "energy",
    "history",
    "lift",
    "mean_excess",
    "predictive",
    "premium_split",
    "prior_posterior",
    "rank",
    "relativities",
    "relativity_curve",
    "rootogram",
    "sensitivity",
    "shape_stability",
    "shrinkage",
    "tail_quantiles",
    "trace",
]
