"""Estimates of a spec's parameters from a census."""
