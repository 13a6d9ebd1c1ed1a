"""MCMC against exact results, calibration and model comparison."""
