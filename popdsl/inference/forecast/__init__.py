"""Forecasts: a run of `simulate` that starts from the states that a filter found."""
