"""Backtests: fit on the periods before each one, predict it, and score the forecasts."""
