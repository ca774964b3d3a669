"""Finds the equilibria, and follows them along a parameter."""
