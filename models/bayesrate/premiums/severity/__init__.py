"""What a claim costs: start with `Severity` in base.py. `Severities` has one for each class."""
