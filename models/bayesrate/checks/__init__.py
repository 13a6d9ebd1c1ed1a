"""Can a result be trusted? The cross-check, model criticism, calibration, the formula checker."""
